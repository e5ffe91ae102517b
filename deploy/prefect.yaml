# For a site that runs Prefect's own workers, in place of `discrim serve`. The worker needs discrim installed.
#
#   prefect work-pool create discrim --type process
#   prefect deploy --prefect-file deploy/prefect.yaml --name nightly
#   prefect worker start --pool discrim
#
# The schedule here is the one that counts; the config's is read only by `discrim serve`.
name: discrim

pull:  # there is no code to fetch
  - prefect.deployments.steps.set_working_directory:
      directory: /data

deployments:
  - name: nightly
    entrypoint: discrim_flows.run_config
    parameters:
      config: /data/nightly.yaml
      # The job runs on the worker's own machine. To use a Dask cluster, give its address: tcp://scheduler:8786.
      overrides: [cluster.address=null]
    paused: false  # `discrim serve` pauses a deployment of this name when it stops
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW
    work_pool:
      name: discrim
