"""Tasks, and what runs them: this process's threads, or Dask."""
