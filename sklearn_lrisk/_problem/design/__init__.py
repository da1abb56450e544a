"""Access to X: dense, sparse or in Dask, whole, in chunks or as a sample."""
