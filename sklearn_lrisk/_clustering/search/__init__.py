"""The search for the clusters, their number and the outliers."""
