"""A working set of features, for a penalty that drops most of them."""

import numpy as np

from ..._problem.convex.certificate import Bound
from ..._problem.convex.linear import LinearProblem, Point
from ..._utils.typing import Floats
from .._monitor import Result, Start
from .working_sets import WorkingSet

_MIN_SIZE = 40  # a smaller set costs as much, since Python's calls dominate
_SPARE = 1.8  # a set holds at least this multiple of the features in use
# It grows by this factor whenever it has not sufficed. Under a thin tail, no model may
# beat the constant one, and so use a feature, until the set is large.
_GROWTH = 1.25
_MAX_SHARE = 0.5  # a larger set is replaced by all features, since it is a copy


class FeatureSet(WorkingSet):
    """The features in use, and those that the losses push hardest away from 0."""

    def __init__(self, problem: LinearProblem, start: Start | None) -> None:
        super().__init__(problem, start)
        self._essential, self._size = problem.essential_features(), _MIN_SIZE
        weights = problem.risk.weigh(self._point.losses).weights
        self._penalty_duals = self._duals_of(weights, self._point.gradients)

    def _duals_of(self, weights: Floats, duals: Floats) -> Floats:
        return -self._problem.design.rmatmul(weights, duals)[:, :-1]

    def restrict(self) -> tuple[LinearProblem, Start | None]:
        params, penalty = self._point.params, self._problem.penalty
        urgency = penalty.urgency(params[:, :-1], self._penalty_duals).max(axis=0)
        # The proof needs two kinds of feature in the set: those without a penalty, and
        # those on so large a scale that their gradients are mostly round-off.
        urgency[self._essential] = np.inf
        size = max(self._size, int(_SPARE * np.count_nonzero(urgency == np.inf)))
        self._size = size if size <= _MAX_SHARE * len(urgency) else len(urgency)
        self._features = np.sort(np.argsort(-urgency)[: self._size])
        start = self._start and self._start._replace(
            params=params[:, np.append(self._features, -1)],
            penalty_duals=self._penalty_duals[:, self._features],
        )
        return self._problem.select(self._features, dense=False), start

    def _cost_outside(self, duals: Floats) -> float:
        """Return the penalty's conjugate in the features that are not in the set."""
        gaps = self._problem.penalty.fenchel_gaps(0 * duals, duals)
        return float(np.delete(gaps, self._features, axis=1).sum())

    def extend(self, result: Result) -> tuple[Point, Bound, bool]:
        problem, bound, self._start = self._problem, result.bound, result.resume
        assert bound is not None and self._start is not None
        params = np.zeros(problem.shape)
        params[:, np.append(self._features, -1)] = result.params
        point = problem.at(params)
        duals = point.gradients if bound.duals is None else bound.duals
        outside = self._duals_of(bound.weights, duals)
        outside[:, self._features] = 0
        # Within the set, the run's own duals are used: they have less round-off.
        self._penalty_duals = outside.copy()
        self._penalty_duals[:, self._features] = self._start.penalty_duals
        if self._cost_outside(outside) == 0:
            return point, bound._replace(estimate=bound.lower, duals=duals), True
        self._size = int(_GROWTH * self._size)
        # Features that enter are far from their optimum, and need more smoothing.
        self._start = self._start._replace(kappa=None)
        # The dual is concave, and at duals of 0 only the smoothing term is left.
        scale = problem.penalty.feasible_scale(outside, result.objective)
        at_zero = problem.risk.value_at(0 * point.losses, bound.weights)
        lower = scale * bound.lower + (1 - scale) * at_zero
        lower -= self._cost_outside(scale * outside)
        return point, Bound(lower, lower, bound.weights, duals=scale * duals), False
