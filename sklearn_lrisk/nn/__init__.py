"""Spectral risks as PyTorch losses. This module needs the ``torch`` extra."""

try:
    import torch as _torch  # noqa: F401
except ModuleNotFoundError as error:
    if error.name != "torch":
        raise
    raise ModuleNotFoundError(
        "sklearn_lrisk.nn needs PyTorch. Install torch, or the extra "
        "sklearn-lrisk[torch].",
        name="torch",
    ) from error

from ._criterion import SpectralRiskLoss
from ._functional import spectral_risk

__all__ = ["SpectralRiskLoss", "spectral_risk"]
