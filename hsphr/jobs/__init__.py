"""Running a reconstruction: within a memory cap, resumably, here or on a Dask cluster."""
