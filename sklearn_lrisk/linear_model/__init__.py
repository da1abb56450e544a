"""Linear models that minimise a spectral risk."""

from ._classifier import SpectralRiskClassifier
from ._regressor import SpectralRiskRegressor

__all__ = ["SpectralRiskClassifier", "SpectralRiskRegressor"]
