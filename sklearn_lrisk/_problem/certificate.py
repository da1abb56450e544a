"""Proven lower bounds on the optimum of a convex linear problem.

For feasible risk weights ``lam``, the least value of the Lagrangian is such a bound.
Fenchel duality bounds that least value in turn. Take any duals ``u`` of the losses and
``v`` of the penalty with ``X.T @ (lam * u) + v = 0``. Then, at any model::

    optimum >= Lagrangian - lam @ (the losses' Fenchel gaps) - the penalty's Fenchel gap

Here ``u`` is the losses' gradient, linearised along a Newton step on a block of columns
that always holds the intercept. Outside the block, ``v`` takes up what is left. See
Fercoq, Gramfort and Salmon, "Mind the duality gap: safer rules for the Lasso", 2015.

Three things keep the bound true in floating point. The step is only used if the
Hessian is well enough conditioned to have been computed and solved with. Otherwise
the features are decorrelated, and the Hessian is measured again. And the bound is
lowered by an allowance for the round-off that remains.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._risks.base import Weighing
from .._utils.typing import EPS, Floats, Indices
from .conditioning import Rebasing
from .factorization import Factorization
from .hessian import hessian, hessian_work
from .linear import LinearProblem, Point

# A block of all columns is worth this much work, or this many passes over X.
_CHEAP_WORK = 2e8
_CHEAP_PASSES = 200
# A Newton step with a larger relative error proves nothing.
_MAX_STEP_ERROR = 1e-2
# The round-off in a sum, relative to the size of its terms.
_ROUNDING = 4 * EPS
# Newton steps that would gain less than this share of the value tighten nothing.
_NEGLIGIBLE = 1e-9
# Such a step first changes no raw prediction by more than this, and is cut this often.
_MAX_CHANGE = 10
_MAX_BACKTRACKS = 20


class Bound(NamedTuple):
    """A lower bound on the optimum, with the risk weights that give it."""

    lower: float  # -inf if nothing is proven
    estimate: float  # the same, unless nothing is proven
    weights: Floats
    collinear: bool = False  # whether the features had to be decorrelated


class Certifier:
    """Finds lower bounds for one problem."""

    def __init__(self, problem: LinearProblem, exact: bool = False) -> None:
        one_pass = (problem.design.n_stored + 1) * problem.shape[0]
        affordable = max(_CHEAP_WORK, _CHEAP_PASSES * one_pass)
        self._problem = problem
        self._exact = exact or hessian_work(problem) <= affordable

    @cached_property
    def _first(self) -> "_Block":
        problem = self._problem
        everything = np.arange(problem.design.shape[1])
        return _Block(
            problem, everything if self._exact else problem.dominant_features()
        )

    @cached_property
    def _decorrelated(self) -> Rebasing | None:
        problem = self._problem
        return Rebasing.for_bound(problem, self._first.features, problem.risk.mass)

    def bound(
        self,
        point: Point,
        weights: Floats,
        gradient: Floats | None = None,
        n_steps: int = 0,
    ) -> Bound:
        """Return a bound, tightened by up to ``n_steps`` Newton steps on the block."""
        problem, nothing = self._problem, Bound(-np.inf, -np.inf, weights)
        if not self._exact and problem.penalty.is_zero:
            return nothing
        if bound := self._first.bound(point, weights, gradient, n_steps):
            return bound
        bound = self._measure_again(point.params, weights, n_steps)
        if bound is None and not problem.penalty.is_zero:
            # The penalty's own curvature is known exactly.
            block = _Block(problem, problem.basis.support)
            bound = block.bound(point, weights, gradient, n_steps)
        return (bound or nothing)._replace(collinear=True)

    def _measure_again(
        self, params: Floats, weights: Floats, n_steps: int
    ) -> Bound | None:
        """Decorrelate under the sample weights, and if need be under these too."""
        problem, features = self._problem, self._first.features
        for again in False, True:
            change = (
                Rebasing.for_bound(problem, features, weights)
                if again
                else self._decorrelated
            )
            if change is not None:
                problem, params = change.problem, change.project(params)
                block, point = _Block(problem, features), problem.at(params)
                if bound := block.bound(point, weights, None, n_steps):
                    return bound
        return None


class _Block:
    """Bounds from Newton steps on the intercept and some of the features."""

    def __init__(self, problem: LinearProblem, features: Indices) -> None:
        self._problem, self._block = problem, problem.select(features)
        self.features, self._columns = features, np.append(features, -1)
        self._whole = self._block is problem

    def bound(
        self, point: Point, weights: Floats, gradient: Floats | None, n_steps: int
    ) -> Bound | None:
        """Return a bound, or None if round-off hides some of the block's curvature."""
        problem, columns = self._problem, self._columns
        best, estimate = -np.inf, None
        for remaining in range(n_steps, -1, -1):
            value = problem.lagrangian(point, weights)
            if gradient is None:
                gradient = problem.gradient(point, weights)
            within = point._replace(params=point.params[:, columns])
            system = Factorization(
                hessian(self._block, within, Weighing.fixed(weights))
            )
            pull = gradient[:, columns]
            if system.error > _MAX_STEP_ERROR or not system.curves(pull):
                break
            direction = np.zeros(problem.shape)
            direction[:, columns] = -system.solve(pull)
            decrement = -float(np.vdot(gradient, direction)) / 2
            value -= 2 * system.error * decrement
            value -= self._round_off(point, weights, gradient, direction, value)
            estimate = value - decrement
            if self._whole and problem.is_quadratic:
                return Bound(estimate, estimate, weights)
            change = self._block.design.matmul(direction[:, columns])
            change[weights == 0] = 0
            gap = self._gap(point, weights, gradient, direction, change)
            best = max(best, value - gap)
            if not remaining or decrement <= _NEGLIGIBLE * value:
                break
            point, gradient = self._descend(point, weights, direction, change), None
        if estimate is None:
            return None
        # Without a penalty, nearly separable classes have no minimiser to prove.
        provable = best > -np.inf or not problem.penalty.is_zero
        return Bound(best, best if provable else estimate, weights)

    def _round_off(
        self,
        point: Point,
        weights: Floats,
        gradient: Floats,
        direction: Floats,
        value: float,
    ) -> float:
        """Return what errors in the predictions can have added to the Lagrangian."""
        problem, (params, raw, _, gradients) = self._problem, point
        reach = np.maximum(np.abs(params), np.abs(params + direction))
        terms = reach @ np.append(problem.resolution, 1)
        sensitivity = np.sqrt(np.einsum("i,ij,ij->j", weights, gradients, gradients))
        # Predictions that were updated, not recomputed, drift from the parameters.
        drift = weights @ np.einsum("ij,ij->i", gradients, raw)
        drift -= np.vdot(gradient - problem.penalty_gradient(params), params)
        return _ROUNDING * float(terms @ sensitivity + abs(value)) + abs(float(drift))

    def _gap(
        self,
        point: Point,
        weights: Floats,
        gradient: Floats,
        step: Floats,
        change: Floats,
    ) -> float:
        """Bound how far the Lagrangian at ``point`` is above its least value."""
        problem = self._problem
        moved = problem.curvature_times(point, change)
        duals = problem.penalty.gradient(coef := problem.coef(point.params))
        duals += problem.penalty.curvature(coef) * problem.coef(step)
        if not self._whole:
            residual = gradient + problem.design.rmatmul(weights, moved)
            residual[:, self._columns] = 0
            duals -= residual[:, :-1]
        gaps = problem.loss._fenchel_gap(
            problem.targets, point.raw, point.gradients + moved
        )
        rows = float(weights @ np.where(weights > 0, gaps, 0))
        return rows + problem.penalty.fenchel_gap(coef, duals)

    def _descend(
        self, point: Point, weights: Floats, direction: Floats, change: Floats
    ) -> Point:
        """Backtrack until the Lagrangian falls."""
        problem = self._problem
        value = problem.lagrangian(point, weights)
        length = _MAX_CHANGE / max(np.abs(change).max(), _MAX_CHANGE)
        for _ in range(_MAX_BACKTRACKS):
            params = point.params + length * direction
            trial = problem.at(params, point.raw + length * change)
            if problem.lagrangian(trial, weights) < value:
                return trial
            length /= 3
        return point
