"""Gaussian mixtures under a spectral risk."""

from ._gaussian_mixture import SpectralGaussianMixture

__all__ = ["SpectralGaussianMixture"]
