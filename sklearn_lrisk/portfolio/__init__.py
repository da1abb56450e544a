"""The portfolio of least spectral risk."""

from ._portfolio import SpectralRiskPortfolio

__all__ = ["SpectralRiskPortfolio"]
