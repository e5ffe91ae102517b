"""The same work on arrays, NumPy's or Dask's, for the estimator and saved models."""
