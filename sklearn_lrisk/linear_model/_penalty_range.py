"""The range of penalties from the empty model to one that the penalty does not move."""

from dataclasses import replace

import numpy as np

from .._problem.convex.linear import LinearProblem
from .._problem.penalties.base import Ridge
from .._utils.sizes import MAX_GRAM_FEATURES
from .._utils.typing import Floats
from ..solvers._convex.warm_starts import emptiest_fit
from ..solvers._monitor import Settings, Start, first_point
from ..solvers._restating import Minimizer

# The share of the objective that a model must gain to count as better than a constant.
_GAIN = 1e-8
# The first alpha of an L1 path is found to within this factor.
_RESOLUTION = 1.02
# It is looked for down to this share of a first guess.
_DEPTH = 1e-3
# A ridge of this multiple of the losses' total curvature leaves next to nothing.
_HEAVY = 10.0
# A ridge of this share of their least curvature changes next to nothing.
_LIGHT = 1e-3
# A smaller eigenvalue is round-off, from features that the others determine.
_NULL = 1e-9


def penalty_range(
    minimize: Minimizer, problem: LinearProblem, eps: float
) -> tuple[float, float]:
    """Return the greatest and the least multiple of the penalty that are worth a fit.

    The least shrinks the fit by about the share ``eps``. Both are 0 if the features say
    nothing. The problem must be convex.
    """
    penalty, curvature = problem.penalty, _curvature(problem)
    factors = penalty.of_features(penalty.factors, problem.design.shape[1])
    spreads = _spreads(problem) * ~penalty.unpenalized(len(factors))
    if not (spreads.any() and curvature):
        return 0.0, 0.0
    live = spreads > 0
    spreads, factors = spreads[live], factors[live]
    if not penalty.sparsifies:
        high = _HEAVY * curvature * (spreads**2 / factors).sum()
        low = (
            eps * curvature * (spreads**2 / factors).min() * _least_eigenvalue(problem)
        )
        return high / penalty.ridge, low / penalty.ridge
    high, slopes = _first_entry(minimize, problem)
    if not high:
        return 0.0, 0.0
    # Both parts of the penalty shrink the column of least spread the most.
    shrinkage = (
        penalty.lasso * (factors / spreads).max() / (slopes[live] / spreads).max()
    )
    shrinkage += penalty.ridge * (factors / spreads**2).max() / curvature
    # Whole powers of ten leave scikit-learn's grid as it is where that is deep enough.
    n_decades = max(np.floor(np.log10(high * shrinkage)), 0)
    return high, eps * high / 10**n_decades


def free_losses(
    minimize: Minimizer, problem: LinearProblem, settings: Settings
) -> Floats:
    """Return each row's loss in a fit whose penalty is too light to matter."""
    spreads = _spreads(problem)
    least = spreads[spreads > 0].min() ** 2 if spreads.any() else 0.0
    light = Ridge(_LIGHT * _curvature(problem) * least * _least_eigenvalue(problem))
    result = minimize(replace(problem, penalty=light), None, settings)
    return problem.at(result.params).losses


def _first_entry(minimize: Minimizer, problem: LinearProblem) -> tuple[float, Floats]:
    """Return the least multiple of an L1 penalty that gives the emptiest model.

    Also return the size of the risk's slope in each feature at that empty model.
    """
    risk, constant = problem.risk, emptiest_fit(minimize, problem)
    point = problem.at(constant.params)
    weights, duals = risk.weigh(point.losses).weights, point.gradients
    if constant.bound is not None:
        weights = constant.bound.weights
        duals = duals if constant.bound.duals is None else constant.bound.duals
    pulls, penalty = -problem.design.rmatmul(weights, duals)[:, :-1], problem.penalty
    lower, upper, lassos = (
        penalty.of_features(values, pulls.shape[1])
        for values in (*penalty.ends, penalty.lassos)
    )
    coef = constant.params[:, :-1]
    slopes = np.abs(pulls * np.where(pulls > 0, coef < upper, coef > lower)).max(axis=0)
    high = float((slopes[lassos > 0] / lassos[lassos > 0]).max())
    if not high or (risk.is_mean and not problem.loss._has_kinks):
        return high, slopes

    def moves(factor: float) -> bool:
        lighter = replace(problem, penalty=problem.penalty.scaled(factor))
        result = minimize(lighter, Start(constant.params), Settings(_GAIN / 10))
        objective = constant.objective + lighter.penalty_at(constant.params)
        return result.objective < objective - _GAIN * result.scale

    # Where losses tie, other multipliers may hold the constant model for longer.
    low = high / _RESOLUTION
    if moves(low) or not moves(low := _DEPTH * high):
        return high, slopes
    while high > _RESOLUTION * low:
        middle = float(np.sqrt(low * high))
        low, high = (middle, high) if moves(middle) else (low, middle)
    return high, slopes


def _spreads(problem: LinearProblem) -> Floats:
    """Return each feature's root mean square, about its mean if there is an intercept.

    The design's own centring will not do, since it leaves out sparse columns.
    """
    return np.sqrt(problem.variance + problem.mean**2 * (not problem.intercept))


def _curvature(problem: LinearProblem) -> float:
    """Return the curvature of the parabola that has a typical row's loss and slope.

    The loss's own curvature will not do, since a loss with kinks has none.
    """
    risk, point = problem.risk, first_point(problem, None)
    sizes = np.abs(point.losses)
    misfit = sizes * risk.mass > 0
    if not misfit.any():
        return 0.0
    ratios = (point.gradients**2).mean(axis=1) / np.where(misfit, 2 * sizes, 1)
    return risk.on(risk.mass * misfit).quantile(ratios, 0.5)


def _least_eigenvalue(problem: LinearProblem) -> float:
    """Return the least eigenvalue of the features' correlations that is not 0."""
    spreads = _spreads(problem)
    live = np.flatnonzero(spreads)
    if not len(live) or len(spreads) > MAX_GRAM_FEATURES:
        return 1.0
    off_centre = (problem.mean - problem.design.center)[live] * problem.intercept
    gram = problem.design.gram(problem.risk.mass)[np.ix_(live, live)]
    gram -= np.outer(off_centre, off_centre)
    values = np.linalg.eigvalsh(gram / np.outer(spreads[live], spreads[live]))
    return values[values > _NULL].min(initial=1)
