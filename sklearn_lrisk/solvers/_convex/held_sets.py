"""A working set of features, for a linear loss on a bounded set.

Most of a portfolio's weights end at a bound, or stay as they were. Those are held where
they are, and the others move under all the constraints.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from ..._problem.convex.boxed import boxed_bound
from ..._problem.convex.certificate import Bound
from ..._problem.convex.linear import LinearProblem, Point
from ..._problem.penalties.elastic_net import ElasticNet
from ..._problem.penalties.limits import Limits
from ..._utils.typing import Floats, Mask
from .._monitor import Result, Start
from .working_sets import WorkingSet

MIN_SIZE = 50
_SPARE = 1.6  # a set holds at least this multiple of the features that are not held
_GROWTH = 1.2  # it grows by this factor whenever it has not sufficed
_MAX_SHARE = 0.7  # a larger set is replaced by all features


class HeldSet(WorkingSet):
    """The features off their kinks, and those that are pushed hardest to leave one."""

    def __init__(self, problem: LinearProblem, start: Start | None) -> None:
        super().__init__(problem, start)
        self._penalty = cast(ElasticNet, problem.penalty)
        self._limits = limits = cast(Limits, problem.penalty.limits)
        self._size, self._d = MIN_SIZE, problem.design.shape[1]
        weights = None if start is None else start.weights
        if weights is None:
            weights = problem.risk.weigh(self._point.losses).weights
        slopes = problem.design.rmatmul(weights, -self._point.gradients)[0, :-1]
        if _SPARE * self._is_loose().sum() > _MAX_SHARE * self._d:
            corner = np.append(limits.corner(-slopes), 0)[None]
            self._point, self._start = problem.at(problem.within_limits(corner)), None
        # The constraints' multipliers about balance the slopes of the loose features.
        loose = self._is_loose()
        if self._start is None or not loose.any():
            loose[:] = True
        held = np.linalg.lstsq(limits.matrix.T[loose], slopes[loose])[0]
        self._duals = np.append(slopes - held @ limits.matrix, held)[None]

    def _is_loose(self) -> Mask:
        left, right = self._penalty.slopes(self._problem.terms(self._point.params))
        return (left == right)[0, : self._d]

    def _pushes(self) -> Floats:
        """Return by how much each feature's dual exceeds what its kink can hold."""
        terms = self._problem.terms(self._point.params)
        left, right = self._penalty.slopes(terms)
        duals = self._duals - self._penalty.ridges * terms
        return np.maximum(duals - right, left - duals)[0, : self._d]

    def restrict(self) -> tuple[LinearProblem, Start | None]:
        problem, limits, d = self._problem, self._limits, self._d
        loose, params = self._is_loose(), self._point.params
        size = max(self._size, int(_SPARE * loose.sum()))
        self._size = size if size <= _MAX_SHARE * d else d
        order = np.argsort(-np.where(loose, np.inf, self._pushes()), kind="stable")
        self._features = features = np.sort(order[: self._size])
        rows = np.flatnonzero(limits.matrix[:, features].any(axis=1))
        self._terms = terms = np.append(features, d + rows)
        held = params.copy()
        held[:, features] = 0
        lower, upper = (np.array(self._penalty.ends) - problem.terms(held))[:, :, terms]
        within = Limits(
            lower, upper, limits.matrix[rows][:, features], params[:, features]
        )
        factors = np.broadcast_to(self._penalty.factors, self._duals.shape[1])[terms]
        part = replace(
            problem.select(features, dense=False),
            targets=problem.targets - problem.design.matmul(held)[:, 0],
            penalty=replace(self._penalty, factors=factors, limits=within),
        )
        start = self._start and self._start._replace(
            params=params[:, np.append(features, -1)],
            penalty_duals=self._duals[:, terms],
            kappa=None,
        )
        return part, start

    def extend(self, result: Result) -> tuple[Point, Bound, bool]:
        problem, params = self._problem, self._point.params.copy()
        self._start = start = cast(Start, result.resume)
        params[:, self._features] = result.params[:, :-1]
        self._point, multipliers = problem.at(params), 0 * self._duals
        multipliers[:, self._terms] = start.penalty_duals
        weights = cast(Bound, result.bound).weights
        lower, self._duals = boxed_bound(problem, self._point, weights, multipliers)
        if self._size == self._d:
            lower = max(lower, cast(Bound, result.bound).lower)
        sufficed = not (np.delete(self._pushes(), self._features) > 0).any()
        self._size = self._size if sufficed else int(_GROWTH * self._size)
        return self._point, Bound(lower, lower, weights), sufficed
