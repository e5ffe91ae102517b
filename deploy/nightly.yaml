# Score each new or changed file in incoming/, every night, on a running Dask cluster.
# Copy this to the data folder: its paths start there.
model: fitted/model.zarr
test:
  path: incoming/*.csv
  each: true
output:
  path: scored
cluster:
  # compose.yaml and kubernetes/serve.yaml set this variable, and prefect.yaml overrides the key.
  # Anywhere else, set it; or remove this section to run on one machine.
  address: ${DASK_SCHEDULER_ADDRESS}
schedule:
  cron: "0 2 * * *"
  timezone: UTC
