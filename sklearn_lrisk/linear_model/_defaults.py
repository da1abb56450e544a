"""What ``"auto"`` stands for in a linear model's parameters."""

from dataclasses import replace

import numpy as np

from .._outliers.least_squares import residuals_of
from .._problem.convex.linear import LinearProblem
from .._problem.restating.conditioning import Rebasing
from .._risks.base import Risk
from .._risks.row_risk import RowRisk
from .._utils.robust import normal_scale
from .._utils.typing import Floats
from ..losses._base import Loss
from ..losses._huber import Huber
from ..solvers._convex.solvers import Automatic
from ..solvers._nonconvex.least_trimmed import LinearModels
from ..spectra import ESRM, Spectrum, Uniform

# A fit whose errors are below this share of the targets' size is exact.
_EXACT = 1e-6
# More rows do not lighten the ridge further, so that text keeps its penalty.
_MANY_ROWS = 2000
_MAX_REWEIGHTINGS = 50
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


def default_huber(problem: LinearProblem) -> Huber:
    """Return Huber's loss for the noise that a median regression leaves.

    The problem has the squared error, and the penalty of the absolute one. Reweighting
    its rows leads toward the median regression, and the noise settles long before that.
    """
    rebasing, risk = Rebasing.for_solver(problem), problem.risk
    problem = problem if rebasing is None else rebasing.problem
    # The targets are centred on their median.
    point = problem.at(problem.within_limits(np.zeros(problem.shape)))
    size = _size(problem.targets + problem.offset, risk, problem.intercept)
    noise = size
    for step in range(_MAX_REWEIGHTINGS):
        # Errors well within the noise weigh alike, or single rows would hold the fit.
        weights = risk.mass / np.maximum(np.abs(point.gradients[:, 0]), noise / 10)
        total = weights.sum()
        scaled = replace(problem, penalty=problem.penalty.scaled(1 / total))
        params = LinearModels(scaled, Automatic()).fit_subset(point, weights / total)
        # So many coefficients fit most rows exactly, however noisy they are.
        if 2 * np.count_nonzero(params) > risk.n_active:
            return Huber._for_noise(size)
        # Reweighting moves the intercept slowly, and its best value is known.
        params[:, -1] += problem.intercept * risk.quantile(
            residuals_of(problem, params), 0.5
        )
        point, before = problem.at(params), noise
        median = risk.quantile(np.abs(point.gradients[:, 0]), 0.5)
        noise = max(normal_scale(median), _EXACT * size)
        if step > 1 and abs(noise - before) <= 0.01 * noise:
            break
    return Huber._for_noise(noise)


def _size(y: Floats, risk: Risk, intercept: bool) -> float:
    """Return about the deviation of the targets, which sentinels do not inflate."""
    deviations = np.abs(y - risk.quantile(y, 0.5) * intercept)
    # A constant target has no spread, but it still has a unit.
    return normal_scale(risk.typical(deviations) or risk.typical(np.abs(y))) or 1.0
