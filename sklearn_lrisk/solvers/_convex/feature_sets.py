"""A working set of features, for a penalty that drops most of them."""

import numpy as np

from ..._problem.certificate import Bound
from ..._problem.linear import LinearProblem, Point
from ..._utils.typing import Floats
from .._monitor import Result, Start
from .working_sets import WorkingSet

_MIN_SIZE = 40  # a smaller set costs as much, since Python's calls dominate
_GROWTH = 1.8  # a set holds this multiple of the features in use
# A set of more than this share is replaced by all features, since it is a copy.
_MAX_SHARE = 0.5
# Features that have just entered are far from their optimum, and little smoothing would
# make the steps toward it short. So kappa is raised again by this factor.
_RELAXATION = 5


class FeatureSet(WorkingSet):
    """The features in use, and those that the losses push hardest away from 0."""

    def __init__(
        self, problem: LinearProblem, point: Point, start: Start | None
    ) -> None:
        self._problem, self._start = problem, start
        self._essential, self._size = problem.essential_features(), _MIN_SIZE
        weights = problem.risk.weigh(point.losses).weights
        self._penalty_duals = self._duals_of(weights, point.gradients)

    def _duals_of(self, weights: Floats, duals: Floats) -> Floats:
        return -self._problem.design.rmatmul(weights, duals)[:, :-1]

    def restrict(self, point: Point) -> tuple[LinearProblem, Start | None]:
        coef = point.params[:, :-1]
        urgency = self._problem.penalty.urgency(coef, self._penalty_duals).max(axis=0)
        used = urgency == np.inf
        # The proof needs two kinds of feature in the set: those without a penalty, and
        # those on so large a scale that their gradients are mostly round-off.
        used[self._essential] = True
        urgency[used] = np.inf
        self._size = max(self._size, int(_GROWTH * np.count_nonzero(used)))
        if self._size > _MAX_SHARE * len(used):
            self._size = len(used)
        self._features = np.sort(
            np.argpartition(-urgency, self._size - 1)[: self._size]
        )
        params = point.params[:, np.append(self._features, -1)]
        penalty_duals = self._penalty_duals[:, self._features]
        start = self._start and self._start._replace(
            params=params, penalty_duals=penalty_duals
        )
        return self._problem.select(self._features, dense=False), start

    def widen(self) -> bool:
        # Under a thin tail, no model may beat the constant one until the set nearly
        # separates the classes. That takes no more features than there are rows.
        if self.sufficed or self._size >= min(self._problem.design.shape):
            return False
        self._size = int(_GROWTH * self._size)
        return True

    def _cost_outside(self, duals: Floats) -> float:
        """Return the penalty's conjugate in the features that are not in the set."""
        gaps = self._problem.penalty.fenchel_gaps(0 * duals, duals)
        return float(np.delete(gaps, self._features, axis=1).sum())

    def extend(self, result: Result) -> tuple[Point, Bound]:
        problem, bound, self._start = self._problem, result.bound, result.resume
        assert bound is not None
        params = np.zeros(problem.shape)
        params[:, np.append(self._features, -1)] = result.params
        point = problem.at(params)
        duals = point.gradients if bound.duals is None else bound.duals
        self._penalty_duals = self._duals_of(bound.weights, duals)
        # Within the set, the run's own duals are used: they have no such round-off.
        assert result.resume is not None
        self._penalty_duals[:, self._features] = result.resume.penalty_duals
        outside = self._penalty_duals.copy()
        outside[:, self._features] = 0
        cost = self._cost_outside(outside)
        self.sufficed, lower = cost == 0, bound.lower - cost
        if not self.sufficed:
            self._size += _MIN_SIZE // 4
            kappa = result.resume.kappa
            self._start = result.resume._replace(kappa=kappa and _RELAXATION * kappa)
            # The dual is concave, and at duals of 0 only the smoothing term is left.
            scale = problem.penalty.feasible_scale(outside, result.objective)
            at_zero = problem.risk.value_at(0 * point.losses, bound.weights)
            if scale < 1:
                lower = scale * bound.lower + (1 - scale) * at_zero
                lower -= self._cost_outside(scale * outside)
                duals = scale * duals
        return point, bound._replace(lower=lower, estimate=lower, duals=duals)
