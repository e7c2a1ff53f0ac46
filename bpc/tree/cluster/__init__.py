"""Spreading a search over the workers of a Dask cluster. `workers` can be imported without Dask."""
