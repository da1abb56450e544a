"""All that is particular to k-means and the mixture, but for the two estimators."""
