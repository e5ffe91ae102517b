# Score new batches on workers that dask-jobqueue asks Slurm for. They are released when the run ends, and none is
# asked for when no batch is new. Copy this to a data folder that every node mounts, and set `queue` and `interface`.
model: fitted/model.zarr
test:
  path: incoming/*.csv
  each: true
output:
  path: scored
cluster:
  class: dask_jobqueue.SLURMCluster
  workers: 8  # work starts with the first, and one that reaches its wall time is replaced
  timeout: 3600  # seconds in the queue
  arguments:
    queue: batch
    cores: 4
    processes: 1
    memory: 8GB
    walltime: "01:00:00"
    log_directory: slurm-logs
    # Whoever reaches an open Dask port can run code as you. So: the nodes' private network, and TLS with keys that
    # are made for each run, and removed at its end.
    interface: ib0
    security: true
    worker_extra_args: [--no-dashboard, --dashboard-address, "127.0.0.1:0"]
