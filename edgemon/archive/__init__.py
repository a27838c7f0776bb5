"""The same work as the daemon does, on Dask."""
