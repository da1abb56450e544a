"""The search for a local optimum, which trimmed fits, k-means and mixtures share."""
