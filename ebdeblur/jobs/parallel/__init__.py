"""Other processes: workers on this machine, a Dask cluster, and the tiles of one picture on either."""
