"""Fits done elsewhere: parcels, the process pool and Dask."""
