from noiseflow.cli import main

main()
