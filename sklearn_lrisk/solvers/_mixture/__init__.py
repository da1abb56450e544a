"""Expectation-maximisation for a Gaussian mixture, its starts, and its outliers."""
