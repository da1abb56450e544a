"""Linear models that minimise a spectral risk."""

from ._classifier import SpectralRiskClassifier
from ._cv import SpectralRiskClassifierCV, SpectralRiskRegressorCV
from ._path import regularization_path
from ._regressor import SpectralRiskRegressor

__all__ = [
    "SpectralRiskClassifier",
    "SpectralRiskClassifierCV",
    "SpectralRiskRegressor",
    "SpectralRiskRegressorCV",
    "regularization_path",
]
