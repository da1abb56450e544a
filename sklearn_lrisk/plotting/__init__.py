"""Plots of spectra, of a model's losses and outliers, of paths, frontiers and progress.

They need matplotlib, which the ``plot`` extra installs.
"""

from ._convergence import ConvergenceDisplay
from ._frontier import FrontierDisplay
from ._groups import GroupLossDisplay
from ._outlier_map import OutlierMapDisplay
from ._path_display import PathDisplay
from ._quantiles import LossQuantileDisplay
from ._spectrum import SpectrumDisplay
from ._trade_off import TradeOffDisplay

__all__ = [
    "ConvergenceDisplay",
    "FrontierDisplay",
    "GroupLossDisplay",
    "LossQuantileDisplay",
    "OutlierMapDisplay",
    "PathDisplay",
    "SpectrumDisplay",
    "TradeOffDisplay",
]
