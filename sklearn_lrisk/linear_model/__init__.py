"""Linear models that minimise a spectral risk."""

from .._parameters import publish
from ._classifier import SpectralRiskClassifier
from ._regressor import SpectralRiskRegressor

__all__ = ["SpectralRiskClassifier", "SpectralRiskRegressor"]

publish(__name__, SpectralRiskClassifier, SpectralRiskRegressor)
del publish
