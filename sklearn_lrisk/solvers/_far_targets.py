"""Keeping a few huge targets from ending an absolute, quantile or Huber fit early.

Far from its kink such a loss is a straight line, so a huge target only adds a huge
constant to the objective. The tolerance is relative to the objective, so a poor fit of
the other rows would then meet it. The cure is to move the far targets closer, in a way
that changes no gradient and no rank. The tolerance is then applied to the part of the
objective that the other rows account for.
"""

from dataclasses import replace

import numpy as np

from .._problem.convex.linear import LinearProblem, Point
from .._utils.typing import ROUND_OFF, Floats
from ._monitor import Result, Settings, Start, first_point
from ._restating import Minimizer

_FAR = 30.0  # a target is far beyond this multiple of the median error
_WIDENING = 1e3  # that radius grows by this factor if the model nears a moved target
# No target is moved if the other rows account for at least this share of the objective.
_ENOUGH = 0.1
# A closer fit can reveal more far targets. It is then repeated, at most this often.
_MAX_TIGHTENINGS = 3


def minimize_with_far_targets(
    minimize: Minimizer, problem: LinearProblem, start: Start | None, settings: Settings
) -> Result:
    """Minimise to a tolerance that does not depend on how far off a target lies."""
    if not problem.loss._has_kinks:
        return minimize(problem, start, settings)
    near, n_tightenings = _Near(problem, first_point(problem, start), 0.0), 0
    least_radius = 0.0
    while True:
        result = near.minimize(minimize, start, settings)
        point = problem.at(result.params)
        holds = near.holds_at(point)
        least_radius = least_radius if holds else _WIDENING * near.radius
        after = _Near(problem, point, least_radius)
        is_loose = result.converged and after.share < _ENOUGH * near.share
        is_final = holds and (not is_loose or n_tightenings == _MAX_TIGHTENINGS)
        if is_final or result.interrupted:
            return near.restored(result, point)
        near, start, n_tightenings = after, Start(result.params), n_tightenings + holds


class _Near:
    """The problem with its far targets moved in.

    For models near one point, its objective differs from the true one by a constant.
    """

    def __init__(
        self, problem: LinearProblem, point: Point, least_radius: float
    ) -> None:
        self._whole = self._problem = problem
        self.share, self._constant = 1.0, 0.0
        risk, kink = problem.risk, problem.loss._kink
        assert kink is not None
        errors = problem.targets - point.raw[:, 0]
        sizes, slope = np.abs(errors), max(kink.high, -kink.low)
        exact = float(risk.mass @ (sizes == 0))
        typical = max(risk.quantile(sizes, (1 + exact) / 2), kink.base * slope)
        self.radius = max(_FAR * typical, least_radius)
        self._far = (sizes > self.radius) & (risk.mass > 0)
        if not self._far.any() or self._share_at(problem, point) >= _ENOUGH:
            return
        self._sides = np.sign(errors) * self._far
        slopes = np.where(errors > 0, -kink.low, kink.high)
        # Losses that lie this far apart keep their order at any model nearby.
        self._gap = 4 * slope * self.radius + risk.smoothing * risk.units.n_active
        excess = slopes * (sizes - self.radius) * self._far
        self._excess = self._narrowed(excess)
        moved = point.raw[:, 0] + self._sides * (self.radius + self._excess / slopes)
        self._problem = problem.with_targets(
            np.where(self._far, moved, problem.targets)
        )
        within = self._problem.at(point.params, point.raw)
        self.share = self._share_at(self._problem, within)
        self._constant = problem.objective(point) - self._problem.objective(within)

    def _share_at(self, problem: LinearProblem, point: Point) -> float:
        """Return the share of the objective that the far targets do not account for."""
        objective = problem.objective(point)
        rest = objective - problem.risk.value(point.losses * self._far)
        return max(rest / objective, ROUND_OFF) if objective else 1.0

    def _narrowed(self, excess: Floats) -> Floats:
        """Shrink the losses beyond the radius, while keeping their order."""
        risk = self._whole.risk
        if risk.is_mean:
            return 0 * excess
        values, places = np.unique(risk.means(excess), return_inverse=True)
        narrow = np.minimum(np.diff(values, prepend=0), self._gap).cumsum()
        factors = (narrow / np.where(values > 0, values, 1))[places]
        return excess * (factors if risk.groups is None else factors[risk.groups])

    def minimize(
        self, minimize: Minimizer, start: Start | None, settings: Settings
    ) -> Result:
        """Run on the moved targets, and tell a listener of the true objective."""
        tighter = replace(settings, tol=settings.tol * self.share).translating(
            lambda each: each._replace(objective=each.objective + self._constant)
        )
        result = replace(minimize(self._problem, start, tighter), tol=settings.tol)
        return replace(result, converged=result.converged or result.certified)

    def holds_at(self, point: Point) -> bool:
        """Return whether the move has changed no gradient and no rank at this model."""
        if (problem := self._problem) is self._whole:
            return True
        errors = problem.targets - point.raw[:, 0]
        beyond = (self._sides * errors)[self._far].min() > self.radius / 2
        losses = problem.at(point.params, point.raw).losses - self._excess
        spread = np.ptp(problem.risk.means(losses)[problem.risk.units.mass > 0])
        return bool(beyond and (problem.risk.is_mean or spread < self._gap / 2))

    def restored(self, result: Result, point: Point) -> Result:
        """Return the result for the true targets, in which the dual value is linear."""
        if self._problem is self._whole:
            return result
        objective, bound = self._whole.objective(point), result.bound
        if bound is not None and bound.duals is not None:
            moves = self._problem.targets - self._whole.targets
            lower = bound.lower + float(bound.weights @ (bound.duals[:, 0] * moves))
            lower -= ROUND_OFF * objective
            bound = bound._replace(lower=lower, estimate=lower)
        objectives = [each + self._constant for each in result.history["objective"]]
        history = result.history | {"objective": objectives}
        history["dual_gap"] = [np.inf] * result.n_iter
        return replace(result, objective=objective, bound=bound, history=history)
