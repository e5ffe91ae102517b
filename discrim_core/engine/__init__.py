"""The passes over the data, as Dask tasks."""
