# Score new batches on workers that dask-jobqueue asks Slurm for. They are released when the run ends, and none is
# asked for when no batch is new. Copy this to a data folder that every node mounts.
model: fitted/model.zarr
test:
  path: incoming/*.csv
  each: true
output:
  path: scored
cluster:
  class: dask_jobqueue.SLURMCluster
  workers: 8
  timeout: 3600  # seconds in the queue
  arguments:
    queue: batch
    cores: 4
    processes: 1
    memory: 8GB
    walltime: "01:00:00"
    log_directory: slurm-logs
