#!/bin/sh
# sbatch deploy/slurm.sh SURVEY, from an environment in which noiseflow is installed.
#
# Without a [cluster] table the run uses the cores of this one job: raise --cpus-per-task.
# With one, this job holds only the scheduler, and submits the workers as jobs of their own.
# The signal stops the run tidily before its walltime. Submit it again to go on from there.
#SBATCH --job-name=noiseflow-run
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=12:00:00
#SBATCH --signal=B:TERM@60

exec noiseflow run "${1:?Name the survey folder}"
