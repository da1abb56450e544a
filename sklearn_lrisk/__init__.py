"""scikit-learn estimators that minimise a weighted sum of the sorted losses."""

from . import inspection, losses, solvers
from ._show_versions import show_versions
from ._utils.pickling import _new_instance as _new_instance
from .cluster import SpectralKMeans
from .exceptions import ConstantModelWarning
from .linear_model import (
    SpectralRiskClassifier,
    SpectralRiskClassifierCV,
    SpectralRiskRegressor,
    SpectralRiskRegressorCV,
    regularization_path,
)
from .metrics import make_risk_scorer
from .mixture import SpectralGaussianMixture
from .portfolio import SpectralRiskPortfolio
from .risk import risk_weights, spectral_risk
from .spectra import (
    ESRM,
    Extremile,
    LowerExtremile,
    Spectrum,
    StepSpectrum,
    Superquantile,
    Truncated,
    Uniform,
)

__version__ = "0.6.0"

__all__ = [
    "ESRM",
    "ConstantModelWarning",
    "Extremile",
    "LowerExtremile",
    "SpectralGaussianMixture",
    "SpectralKMeans",
    "SpectralRiskClassifier",
    "SpectralRiskClassifierCV",
    "SpectralRiskPortfolio",
    "SpectralRiskRegressor",
    "SpectralRiskRegressorCV",
    "Spectrum",
    "StepSpectrum",
    "Superquantile",
    "Truncated",
    "Uniform",
    "inspection",
    "losses",
    "make_risk_scorer",
    "regularization_path",
    "risk_weights",
    "show_versions",
    "solvers",
    "spectral_risk",
]
