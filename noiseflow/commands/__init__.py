"""What the command line does, apart from `run` and `ingest`."""
