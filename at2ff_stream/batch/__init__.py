"""`at2ff batch`: many files, on this machine or on a Dask cluster."""
