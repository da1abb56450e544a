"""Proven lower bounds on the optimum of a convex linear problem.

For feasible risk weights, the least value of the Lagrangian is such a bound. Fenchel
duality bounds that least value in turn, from any slopes that zero the intercept's
gradient. Here they are the slopes after a linearised Newton step on a block of
columns, which always holds the intercept. The columns outside the block each cost
their squared gradient over twice the penalty.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._ranking import Weighing
from .._typing import Floats, Indices
from .design import LocalDesign, View
from .hessian import Factorization, hessian, hessian_work
from .linear import LinearProblem, Point

# A block of all columns is worth this much work, or this many passes over X.
_CHEAP_WORK = 2e8
_CHEAP_PASSES = 200
_MAX_LARGE_COLUMNS = 16


class Bound(NamedTuple):
    """A lower bound on the optimum, with the risk weights that give it."""

    lower: float  # -inf if nothing is proven
    estimate: float  # the same, unless nothing is proven
    weights: Floats


class Certifier:
    """Finds lower bounds for one problem."""

    def __init__(self, problem: LinearProblem, exact: bool = False) -> None:
        self._problem = problem
        one_pass = (problem.design.n_stored + 1) * problem.shape[0]
        affordable = max(_CHEAP_WORK, _CHEAP_PASSES * one_pass)
        self.exact = exact or hessian_work(problem) <= affordable

    @cached_property
    def _columns(self) -> Indices:
        """The block: the intercept, and the features that dwarf the others."""
        variance = self._problem.mean_squares
        typical = np.median(variance[variance > 0]) if variance.any() else 0
        largest = np.argsort(-variance)[:_MAX_LARGE_COLUMNS]
        large = largest[variance[largest] > max(1e4 * typical, 1)]
        return np.append(large, len(variance))

    @cached_property
    def _block(self) -> LinearProblem:
        """The problem in the block's columns alone."""
        problem = self._problem
        if self.exact:
            return problem
        features = self._columns[:-1]
        X = np.empty((problem.design.shape[0], 0))
        if len(features):
            selector = np.zeros((len(features), problem.shape[1]))
            selector[np.arange(len(features)), features] = 1
            X = problem.design.matmul(selector)
        design = LocalDesign(X).viewed(View(intercept=problem.intercept))
        return replace(problem, design=design)

    def bound(
        self,
        point: Point,
        weights: Floats,
        gradient: Floats | None = None,
        n_steps: int = 0,
    ) -> Bound:
        """Return a bound, tightened by up to ``n_steps`` Newton steps on the block."""
        problem = self._problem
        if not self.exact and problem.penalty == 0:
            return Bound(-np.inf, -np.inf, weights)
        columns = slice(None) if self.exact else self._columns
        best = estimate = -np.inf
        for remaining in range(n_steps, -1, -1):
            value = problem.lagrangian(point, weights)
            if gradient is None:
                gradient = problem.gradient(point, weights)
            matrix = hessian(self._block, point, Weighing.fixed(weights))
            step = -Factorization(matrix).solve(gradient[:, columns], cautious=True)
            decrement = -float(np.vdot(gradient[:, columns], step)) / 2
            estimate = value - decrement
            if self.exact and problem.loss.quadratic:
                return Bound(estimate, estimate, weights)
            change = self._block.design.matmul(step)
            change[weights == 0] = 0
            gap = self._gap(point, weights, gradient, step, change)
            best = max(best, value - gap)
            if not remaining or decrement <= 1e-9 * value:
                break
            direction = np.zeros(problem.shape)
            direction[:, columns] = step
            point, gradient = self._descend(point, weights, direction, change), None
        # Without a penalty, nearly separable classes have no minimiser to prove.
        provable = best > -np.inf or problem.penalty > 0
        return Bound(best, best if provable else estimate, weights)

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
        moved = problem.loss.linearized_change(point.slopes, change)
        if moved is None:
            return np.inf
        # Each row's Fenchel-Young gap is exact for the squared loss. For the others
        # it is a Kullback-Leibler divergence, which the chi-squared one bounds.
        rows = float(weights @ np.einsum("ij,ij->i", moved, change))
        gap = (rows / 2 if problem.loss.quadratic else rows) + problem.penalty_at(step)
        if not self.exact:
            residual = gradient + problem.design.rmatmul(weights, moved)
            residual[:, self._columns] = 0
            gap += float(np.vdot(residual, residual)) / (2 * problem.penalty)
        return gap

    def _descend(
        self, point: Point, weights: Floats, direction: Floats, change: Floats
    ) -> Point:
        """Backtrack until the Lagrangian falls."""
        problem = self._problem
        value = problem.lagrangian(point, weights)
        length = 10 / max(np.abs(change).max(), 10)
        for _ in range(20):
            params = point.params + length * direction
            trial = problem.at(params, point.scores + length * change)
            if problem.lagrangian(trial, weights) < value:
                return trial
            length /= 3
        return point
