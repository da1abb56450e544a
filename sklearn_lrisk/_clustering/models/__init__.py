"""The objectives of k-means and of mixtures."""
