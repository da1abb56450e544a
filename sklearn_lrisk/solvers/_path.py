"""Convex fits along a sequence of penalties, and the range that is worth trying."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from .._problem.basis import Basis
from .._problem.design import LocalDesign, View
from .._problem.linear import LinearProblem
from .._problem.penalty import Penalty, Ridge
from .._utils.typing import Floats
from ._monitor import Result, Settings, Start
from ._restating import Minimizer

# The tolerance of the fits that find where a path begins, and the share of the
# objective that a model must gain there to count as better than the constant one.
_CLOSE, _GAIN = 1e-10, 1e-8
# That beginning is found to within this factor, if it is above this share of a guess.
_RESOLUTION, _DEPTH = 1.02, 1e-3
# A ridge of this multiple of the losses' total curvature leaves next to nothing.
_HEAVY = 10.0
# The correlations are examined up to this many features. An eigenvalue of theirs below
# the last figure is one of redundant features.
_MAX_EXAMINED, _NULL = 1000, 1e-9


def follow_path(
    minimize: Minimizer,
    problem: LinearProblem,
    penalties: Iterable[Penalty],
    settings: Settings,
) -> Iterator[Result]:
    """Yield the fit under each penalty. They differ by a factor, and fall."""
    start, constant = None, None
    earlier: list[tuple[float, Floats]] = []
    for penalty in penalties:
        current = replace(problem, penalty=penalty)
        if penalty.sparsifies and constant is None:
            constant = best_constant(minimize, problem)
            start = Start(constant.params)
        strength = penalty.lasso or penalty.ridge
        if start is not None and len(earlier) == 2 and strength > 0:
            start = start._replace(params=_extrapolated(earlier, strength))
        result = minimize(current, start, settings)
        if constant is not None and penalty.sparsifies:
            zeros = replace(
                result, params=constant.params, objective=constant.objective
            )
            result = zeros if zeros.meets(settings.tol) else result
        yield result
        earlier = [*earlier[-1:], (strength, result.params)]
        start = (result.resume or Start(result.params))._replace(
            params=result.params, kappa=None, penalty_duals=None
        )


def _extrapolated(earlier: list[tuple[float, Floats]], strength: float) -> Floats:
    """Go on along the last segment. A lasso's path is made of straight ones."""
    (older, first), (newer, last) = earlier
    reach = min((newer - strength) / (older - newer), 1) if older > newer else 0.0
    params = last + reach * (last - first)
    params[:, :-1] *= params[:, :-1] * last[:, :-1] > 0
    return params


def best_constant(minimize: Minimizer, problem: LinearProblem) -> Result:
    """Return the fit without features, as a model of the whole problem."""
    nothing = LocalDesign(np.zeros((problem.design.shape[0], 1)))
    blind = replace(
        problem,
        design=nothing.viewed(View(intercept=problem.intercept)),
        penalty=Ridge(1.0),
        mean=np.zeros(1),
        variance=np.zeros(1),
        basis=Basis.identity(2),
    )
    result, params = minimize(blind, None, Settings(_CLOSE)), np.zeros(problem.shape)
    params[:, -1] = result.params[:, -1]
    return replace(result, params=params)


def zeroing_factor(minimize: Minimizer, problem: LinearProblem) -> float:
    """Return the least multiple of an L1 penalty that sets every coefficient to 0."""
    risk, constant = problem.risk, None
    if risk.convex:
        constant = best_constant(minimize, problem)
    point = problem.at(problem.cold_start() if constant is None else constant.params)
    weights, duals = risk.weigh(point.losses).weights, point.gradients
    if constant is not None and constant.bound is not None:
        weights = constant.bound.weights
        duals = duals if constant.bound.duals is None else constant.bound.duals
    gradient = problem.design.rmatmul(weights, duals)[:, :-1]
    high = float(np.abs(gradient).max() / problem.penalty.lasso)
    if constant is None or not high or (risk.is_mean and not problem.loss._has_kinks):
        return high

    def moves(factor: float) -> bool:
        lighter = replace(problem, penalty=problem.penalty.scaled(factor))
        result = minimize(lighter, Start(constant.params), Settings(_GAIN / 10))
        return result.objective < (1 - _GAIN) * constant.objective

    # Where losses tie, other multipliers may hold the constant model for longer.
    low = high / _RESOLUTION
    if moves(low) or not moves(low := _DEPTH * high):
        return high
    while high > _RESOLUTION * low:
        middle = float(np.sqrt(low * high))
        low, high = (middle, high) if moves(middle) else (low, middle)
    return high


def ridge_range(problem: LinearProblem) -> tuple[float, float]:
    """Return the losses' least curvature, and a ridge that outweighs all of it."""
    risk, point = problem.risk, problem.at(problem.cold_start())
    squares, d = problem.mean_squares, problem.design.shape[1]
    fitted = point.losses * risk.mass > 0
    if not (squares.any() and fitted.any()):
        return 0.0, 0.0
    # That of the parabola with a typical row's loss and slope, since a kink has none.
    ratios = (point.gradients**2).mean(axis=1) / np.where(fitted, 2 * point.losses, 1)
    curvature = risk.on(risk.mass * fitted).quantile(ratios, 0.5)
    live, least = np.flatnonzero(squares > 0), 1.0
    if d <= _MAX_EXAMINED:
        scale = np.sqrt(np.outer(squares[live], squares[live]))
        gram = problem.design.gram(risk.mass)[np.ix_(live, live)]
        values = np.linalg.eigvalsh(gram / scale)
        least = float(values[values > _NULL].min())
    return curvature * least * squares[live].min(), _HEAVY * curvature * squares.sum()
