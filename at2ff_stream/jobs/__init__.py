"""Running pieces of work in other processes or on Dask, and remembering them. Batches and long jobs both use it."""
