"""A ridge under a superquantile from a near start, by Newton steps on the risk weights.

For given weights the best model is one Cholesky solve, and its weighted loss is a lower
bound. Only a band of rows at the edge of the tail changes weight, and the others stay
folded in one Gram matrix. This is slow from a poor start, or where many losses tie.
"""

from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, cholesky, solve_triangular
from scipy.optimize import brentq

from ..._kernels.trading import trade
from ..._problem.convex.certificate import Certifier
from ..._problem.convex.linear import LinearProblem
from ..._problem.design.base import Design
from ..._utils.typing import Floats
from .._monitor import Monitor, Result, Settings, Start

_MAX_PASSES = 14
_MAX_BAND, _SPARE = 1000, 20  # rows
_TRADES_PER_ROW = 20
_TRACE = 0.02  # a barrier leaves each weight about this near to 0 or to its cap
_ROWS_PER_FEATURE = 2  # in the tail, and in half of a band
_DAMPING = 0.3
_MAX_HALVINGS = 10


class _Sums(NamedTuple):
    """The weighted products of the features and the targets."""

    gram: Floats
    moment: Floats
    squares: float

    @classmethod
    def of(cls, design: Design, targets: Floats, weights: Floats) -> Self:
        moment = design.rmatmul(weights, targets[:, None])[0]
        return cls(design.gram(weights), moment, float(weights @ targets**2))

    def plus(self, share: float, other: Self) -> Self:
        gram, moment = (
            self.gram + share * other.gram,
            self.moment + share * other.moment,
        )
        return type(self)(gram, moment, self.squares + share * other.squares)

    def best(self) -> tuple[float, Floats, Floats]:
        """Return the least weighted loss, its model, and the Gram matrix's factor."""
        factor = cholesky(self.gram, lower=True, check_finite=False)
        params = cho_solve((factor, True), self.moment, check_finite=False)
        return (self.squares - float(params @ self.moment)) / 2, params, factor


def suits(problem: LinearProblem) -> bool:
    """Return whether the method applies, and few rows of the tail will tie."""
    risk, (n, d) = problem.risk, problem.design.shape
    is_superquantile = risk.has_flat_tail and not risk.mean_share
    if not (problem.is_quadratic and is_superquantile and risk.groups is None):
        return False
    most = min(n * (1 - risk.shape.start), _MAX_BAND / 2)
    return problem.design.in_memory and _ROWS_PER_FEATURE * d <= most


def band_fit(problem: LinearProblem, start: Start, settings: Settings) -> Result | None:
    """Return a proven fit, if a few passes give one."""
    monitor = Monitor(settings, _MAX_PASSES, problem.floor, convex=True)
    with suppress(LinAlgError):
        _ascend(problem, start, monitor)
    return monitor.result() if monitor.converged else None


def _ascend(problem: LinearProblem, start: Start, monitor: Monitor) -> None:
    design, risk, targets = problem.design, problem.risk, problem.targets
    caps = risk.mass / (1 - risk.shape.start)
    weights, full = _without_traces(problem, start, caps), caps * (1 - 1e-9)
    sums, anchor = _Sums.of(design, targets, weights), None
    sums.gram[:] += problem.ridge_hessian()
    sums.gram[-1, -1] += not problem.intercept
    _, params, factor = sums.best()
    for _ in range(_MAX_PASSES):
        point = problem.at(params[None])
        ranked, losses = risk.weigh(point.losses).weights, point.losses
        objective = float(ranked @ losses) + problem.penalty_at(point.params)
        monitor.offer(point.params, objective, force=True)
        if (gap := float((ranked - weights) @ losses)) <= monitor.target / 2:
            monitor.offer_bound(Certifier(problem, exact=True).bound(point, weights))
            monitor.converged = monitor.gap <= monitor.target
            monitor.resume = Start(point.params, weights)
            monitor.record(point.params, objective)
            return
        # How far each row is on the wrong side of the edge, for the weight that it has.
        beyond = losses - losses[ranked > 0].min()
        wrong = np.where(
            weights == 0, beyond, np.where(weights < full, np.inf, -beyond)
        )
        wrong[caps == 0] = -np.inf
        size = min(2 * int(np.sum(wrong > 0)) + _SPARE, len(wrong))
        if is_far := size > _MAX_BAND:
            # The models overshoot by turns, so the rows are ranked by their average.
            anchor = design.matmul(start.params) if anchor is None else anchor
            anchor += _DAMPING * (point.raw - anchor)
            ranked = risk.weigh(problem.at(point.params, anchor).losses).weights
            band = np.flatnonzero(np.abs(ranked - weights) > caps - full)
            part, goal = design.take(band), ranked[band]
        else:
            band = np.argpartition(wrong, -size)[-size:]
            part, goal = design.take(band), weights[band]
            slopes = part.matmul(np.eye(len(params))) * point.gradients[band]
            roots = solve_triangular(factor, slopes.T, lower=True, check_finite=False)
            # About as many rows tie as there are parameters, and each adds to the gap.
            accuracy = (
                max(monitor.target, gap / 10) / caps[band].max() / len(params) / 4
            )
            limits = caps[band], accuracy, _TRADES_PER_ROW * size
            trade(np.ascontiguousarray(roots.T @ roots), losses[band], goal, *limits)
        change, share = goal - weights[band], 1.0
        shift = _Sums.of(part, targets[band], change)
        best = sums.plus(share, shift).best()
        for _ in range(0 if is_far else _MAX_HALVINGS):
            if (shorter := sums.plus(share / 2, shift).best())[0] <= best[0]:
                break
            best, share = shorter, share / 2
        sums, (_, params, factor) = sums.plus(share, shift), best
        weights[band] = goal if share == 1 else weights[band] + share * change


def _without_traces(problem: LinearProblem, start: Start, caps: Floats) -> Floats:
    """Return the start's risk weights, nearly all of them at 0 or at their caps."""
    if start.weights is None:
        return problem.risk.weigh(problem.at(start.params).losses).weights
    weights, rows = np.zeros(len(caps)), np.flatnonzero(start.weights * caps)
    ratios = start.weights[rows] / caps[rows] * (1 + 2 * _TRACE) - _TRACE

    def shifted(shift: float) -> Floats:
        return caps[rows] * (ratios + shift).clip(0, 1)

    total = min(float(shifted(2).sum()), 1)
    shift = brentq(lambda shift: shifted(shift).sum() - total, -2, 2, xtol=1e-15)
    weights[rows] = shifted(shift)
    return weights
