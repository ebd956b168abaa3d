"""Where work runs: threads, processes and Dask, and the store that a batch resumes from."""
