"""Plots of spectra, of a model's losses and outliers, and of a fit's progress.

They need matplotlib, which the ``plot`` extra installs.
"""

from ._convergence import ConvergenceDisplay
from ._groups import GroupLossDisplay
from ._outliers import OutlierMapDisplay
from ._quantiles import LossQuantileDisplay
from ._spectrum import SpectrumDisplay

__all__ = [
    "ConvergenceDisplay",
    "GroupLossDisplay",
    "LossQuantileDisplay",
    "OutlierMapDisplay",
    "SpectrumDisplay",
]
