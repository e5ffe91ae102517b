"""The Dask cluster that a job runs on."""
