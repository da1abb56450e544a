"""What ``"auto"`` stands for in a linear model's parameters."""

import numpy as np

from .._problem.convex.linear import LinearProblem
from .._risks.base import Risk
from .._risks.row_risk import RowRisk
from .._utils.robust import normal_scale
from .._utils.typing import Floats
from ..losses._base import Loss
from ..losses._huber import Huber
from ..spectra import ESRM, Spectrum, Uniform

# A fit whose errors are below this share of the targets' size is exact.
_EXACT = 1e-6
# More rows do not lighten the ridge further, so that text keeps its penalty.
_MANY_ROWS = 2000
_MEAN_SHARE = 0.01
# A group whose weight is below this share of its mass is lost in the default tol.
_NO_WEIGHT = 1e-6


def default_spectrum(loss: Loss, ranks_groups: bool) -> Spectrum:
    """Return a gently rising spectrum, unless that would spoil what the loss estimates.

    A probability, a quantile or a count is that only under the mean of the rows.
    """
    return ESRM(1.0) if ranks_groups or loss._takes_aversion else Uniform()


def default_mean_share(spectrum: Spectrum, masses: Floats) -> float:
    """Return a share that keeps each group in the objective, if a spectrum may not.

    A group without weight could be made as bad as the worst one, for no gain.
    """
    lightest = masses[masses > 0].min(keepdims=True) / masses.sum()
    is_ignored = spectrum.cdf(lightest) < _NO_WEIGHT * lightest
    return _MEAN_SHARE if is_ignored else 0.0


def ridge_fading(n_features: int, n_rows: float) -> float:
    """Return the factor of the default ridge, which falls as rows determine the fit."""
    return min(n_features / min(n_rows, _MANY_ROWS), 1) ** 3


def default_alpha(
    loss: Loss, y: Floats, weights: Floats, l1_ratio: float, intercept: bool
) -> float:
    """Return what an ``alpha`` of 1 would be if the targets had a size of 1."""
    if loss._has_classes or (loss._constant_curvature and l1_ratio == 0):
        return 1.0
    risk = RowRisk("uniform", weights)
    ridge, lasso = loss._unit_penalties(y, risk, _size(y, risk, intercept))
    return ridge if l1_ratio == 0 else lasso if l1_ratio == 1 else min(ridge, lasso)


def default_huber(median: LinearProblem, params: Floats) -> Huber:
    """Return Huber's loss for the noise that a median regression leaves."""
    size = _size(median.targets + median.offset, median.risk, median.intercept)
    noise = normal_scale(median.risk.quantile(median.at(params).losses, 0.5))
    # A wide model fits most rows exactly, however noisy they are.
    if noise <= _EXACT * size and 2 * median.n_params > median.risk.n_active:
        return Huber._for_noise(size)
    return Huber._for_noise(max(noise, _EXACT * size))


def _size(y: Floats, risk: Risk, intercept: bool) -> float:
    """Return about the deviation of the targets, which sentinels do not inflate."""
    deviations = np.abs(y - risk.quantile(y, 0.5) * intercept)
    # A constant target has no spread, but it still has a unit.
    return normal_scale(risk.typical(deviations) or risk.typical(np.abs(y))) or 1.0
