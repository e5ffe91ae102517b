# Score each new or changed file in incoming/, every night, on a running Dask cluster.
# Copy this to the data folder: its paths start there.
model: fitted/model.zarr
test:
  path: incoming/*.csv
  each: true
output:
  path: scored
cluster:
  address: ${DASK_SCHEDULER_ADDRESS}
schedule:
  cron: "0 2 * * *"
  timezone: UTC
