"""The passes over the responses, in threads or on a Dask cluster."""
