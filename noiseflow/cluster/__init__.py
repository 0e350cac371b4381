"""Where the graphs run: on the active dask client, a given scheduler, or a cluster of our own."""
