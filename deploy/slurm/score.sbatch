#!/bin/bash
# The driver is a small job of its own, which submits the workers. From the data folder, in an environment that has
# discrim and dask-jobqueue:  sbatch score.sbatch
#SBATCH --job-name=discrim
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=02:30:00
#SBATCH --dependency=singleton
set -euo pipefail

# Prefect's embedded server keeps SQLite in the home folder, which is unsafe on NFS.
if [[ -n "${PREFECT_API_URL:-}" ]]; then
    exec discrim run score.yaml
fi
exec discrim run score.yaml --no-prefect
