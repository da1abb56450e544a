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

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from ..._risks.base import Ranking
from ..._utils.typing import EPS, TINY, Floats, Indices, Mask
from ...losses._kinks import Tangent
from ..penalties.elastic_net import SmoothedNet
from ..restating.conditioning import Rebasing
from .boxed import boxed_bound
from .costs import Size
from .envelope import smoothed
from .hessian import hessian
from .linear import LinearProblem, Point
from .newton_system import newton_system


class _Tuning(NamedTuple):
    # A step on all columns is taken if its Hessian costs at most this many nanoseconds.
    cheap_cost: float = 1e7
    # On a larger table, that Hessian may cost as much as this many passes over X.
    cheap_passes: float = 20.0
    # A block of up to this many sparse columns is faster as a dense one.
    max_dense: int = 100
    # A Newton step with a larger relative error proves nothing.
    max_step_error: float = 1e-2
    # The error of a sum, relative to the size of its terms.
    rounding: float = 4 * EPS
    # A limit's multiplier counts as 0 if it is below this share of a typical one.
    null_dual: float = 1e-12
    # Newton steps that would gain less than this share of the value tighten nothing.
    negligible: float = 1e-9
    # Such a step changes no prediction by more than this many typical ones.
    max_change: float = 10.0
    # It is shortened at most this often.
    max_backtracks: int = 20
    # The kappa, in units of the mean loss, that smooths kinks if no solver has.
    kappa: float = 0.02
    # If a step is inaccurate, the L1 term's curvature grows by this factor, this often.
    stiffening: float = 100.0
    n_stiffenings: int = 3


_TUNING = _Tuning()


class Bound(NamedTuple):
    """A lower bound on the optimum, with the risk weights that give it."""

    lower: float  # -inf if nothing is proven
    estimate: float  # the same, unless nothing is proven
    weights: Floats
    collinear: bool = False  # whether the features had to be decorrelated
    duals: Floats | None = None  # of the losses, if the problem has kinks
    closer: Floats | None = None  # the parameters after the proof's own Newton step


class Certifier:
    """Finds lower bounds for one problem."""

    def __init__(
        self,
        problem: LinearProblem,
        exact: bool | None = None,
        movable: Mask | bool = True,
    ) -> None:
        """Step on all features if ``exact``. None does so if it is cheap.

        The step need only adjust the duals of the ``movable`` rows. Fewer rows make its
        Hessian cheaper, and the bound looser.
        """
        if exact is None:
            size = Size.of(problem)
            cheap = max(_TUNING.cheap_cost, _TUNING.cheap_passes * size.one_pass)
            exact = size.arithmetic <= cheap
        self._problem, self._exact, self._movable = problem, exact, movable

    @cached_property
    def _features(self) -> Indices:
        problem = self._problem
        everything = np.arange(problem.design.shape[1])
        return everything if self._exact else problem.essential_features()

    @cached_property
    def _first(self) -> "_Block":
        return _Block(self._problem, self._features, self._movable)

    @cached_property
    def is_hopeless(self) -> bool:
        """Whether some feature has no penalty, an open end, and no part in the step."""
        penalty, d = self._problem.penalty, self._problem.design.shape[1]
        if self._problem.is_boxed:
            return False
        lower, upper = penalty.ends
        is_open = np.isinf(np.atleast_2d(penalty.of_features(upper - lower, d)))
        loose = penalty.unpenalized(d) & is_open.any(axis=0)
        loose[self._features] = False
        return bool(loose.any()) or (penalty.is_zero and not self._exact)

    @cached_property
    def _decorrelated(self) -> Rebasing | None:
        problem = self._problem
        return Rebasing.for_bound(problem, self._features, problem.risk.mass)

    def bound(
        self,
        point: Point,
        weights: Floats,
        gradient: Floats | None = None,
        n_steps: int = 0,
        smooth: LinearProblem | None = None,
        hasty: bool = False,
        duals: Floats | None = None,
        penalty_duals: Floats | None = None,
    ) -> Bound:
        """Return a bound, tightened by up to ``n_steps`` Newton steps on the block.

        The point and the gradient belong to ``smooth``, if kinks have been smoothed.
        ``duals`` may stand in for the gradients of a loss that is not quadratic. A
        ``hasty`` bound gives up where the features would have to be decorrelated.
        Without ``smooth``, kinks are smoothed near ``duals`` and ``penalty_duals``.
        """
        problem, nothing = self._problem, Bound(-np.inf, -np.inf, weights)
        if self.is_hopeless:
            return nothing
        if smooth is None and problem.has_kinks:
            kappa = _TUNING.kappa * problem.loss_scale(point)
            # The gradient on one side of a true kink says nothing of its multiplier.
            known = point.gradients * (problem.loss._curvature_bound < np.inf)
            known = known if duals is None else duals
            if penalty_duals is None:
                penalty_duals = 0 * problem.terms(point.params)
            smooth = smoothed(problem, point, known, penalty_duals, kappa)[1]
            point, gradient = smooth.at(point.params, point.raw), None
        smooth = smooth or problem
        if problem.is_boxed:
            multipliers = smooth.penalty.gradient(smooth.terms(point.params))
            lower = boxed_bound(problem, point, weights, multipliers)[0]
            bounds = [Bound(lower, lower, weights)]
            # Far ends multiply the round-off in the slopes, which a step can cancel.
            if self._exact:
                bounds.append(
                    self._first.bound(smooth, point, weights, gradient, 0) or nothing
                )
            return max(bounds, key=lambda bound: bound.lower)
        if duals is not None:
            point = point._replace(gradients=duals)
        if bound := self._first.bound(smooth, point, weights, gradient, n_steps):
            return bound
        if hasty:
            return nothing
        bound = self._measure_again(smooth, point.params, weights, n_steps, duals)
        for _ in range(_TUNING.n_stiffenings * problem.penalty.sparsifies):
            if bound is None:
                smooth = _stiffened(smooth, point)
                bound = self._first.bound(smooth, point, weights, gradient, 0)
        if bound is None and not problem.penalty.is_zero:
            # The penalty's own curvature is known exactly.
            block = _Block(problem, problem.essential_features(dominant=False))
            bound = block.bound(smooth, point, weights, gradient, n_steps)
        return (bound or nothing)._replace(collinear=True)

    def _measure_again(
        self,
        smooth: LinearProblem,
        params: Floats,
        weights: Floats,
        n_steps: int,
        duals: Floats | None,
    ) -> Bound | None:
        """Try for a bound in decorrelated features.

        They are decorrelated under the sample weights, and then under the risk weights.
        """
        problem, features = self._problem, self._features
        for is_first in True, False:
            change = self._decorrelated
            if not is_first:
                change = Rebasing.for_bound(problem, features, weights)
            if change is not None:
                problem, params = change.problem, change.project(params)
                smooth = replace(problem, loss=smooth.loss, penalty=smooth.penalty)
                block, point = _Block(problem, features), smooth.at(params)
                if duals is not None:
                    point = point._replace(gradients=duals)
                if bound := block.bound(smooth, point, weights, None, n_steps):
                    return bound._replace(closer=None)
        return None


class _Block:
    """Bounds from Newton steps on the intercept and some of the features."""

    def __init__(
        self, problem: LinearProblem, features: Indices, movable: Mask | bool = True
    ) -> None:
        self._problem, self._movable = problem, movable
        self._block = problem.select(features, dense=len(features) <= _TUNING.max_dense)
        self.features, self._columns = features, np.append(features, -1)
        self._whole = self._block is problem

    def bound(
        self,
        smooth: LinearProblem,
        point: Point,
        weights: Floats,
        gradient: Floats | None,
        n_steps: int,
    ) -> Bound | None:
        """Return a bound, or None if round-off hides some of the block's curvature."""
        problem, best, estimate = self._problem, Bound(-np.inf, -np.inf, weights), None
        for remaining in range(n_steps, -1, -1):
            gradient = smooth.gradient(point, weights) if gradient is None else gradient
            step, error = self._newton_step(smooth, point, weights, gradient)
            if error > _TUNING.max_step_error:
                break
            exact = problem.at(point.params, point.raw) if problem.has_kinks else point
            value = problem.lagrangian(exact, weights)
            decrement = -float(np.vdot(gradient, step)) / 2
            value -= 2 * error * decrement
            value -= self._round_off(smooth, point, weights, gradient, step, value)
            estimate = value - decrement
            if self._whole and problem.is_quadratic:
                return Bound(estimate, estimate, weights)
            change = self._block.design.matmul(step[:, self._columns])
            change[weights * self._movable == 0] = 0
            gap, of_penalty, duals = self._gaps(
                smooth, point, weights, gradient, step, change
            )
            gap, estimate = gap + of_penalty, estimate - of_penalty
            if value - gap > best.lower:
                closer = None if problem.has_kinks else point.params + step
                best = Bound(value - gap, value - gap, weights, False, duals, closer)
            if not remaining or decrement <= _TUNING.negligible * abs(value):
                break
            point, gradient = _descend(smooth, point, weights, step, change), None
        if estimate is None:
            return None
        # Without a penalty, nearly separable classes have no minimiser to prove.
        unpenalized = problem.penalty.unpenalized(problem.design.shape[1]).any()
        provable = best.lower > -np.inf or not unpenalized or problem.loss._signed
        return best if provable else best._replace(estimate=estimate)

    def _newton_step(
        self, smooth: LinearProblem, point: Point, weights: Floats, gradient: Floats
    ) -> tuple[Floats, float]:
        """Return the step, which is 0 outside the block, and its relative error."""
        columns, penalty = self._columns, smooth.penalty
        if not self._whole:
            penalty = penalty.select(self.features)
        block = replace(self._block, loss=smooth.loss, penalty=penalty)
        within = point._replace(params=point.params[:, columns])
        curvature = hessian(block, within, Ranking.fixed(weights * self._movable))
        system = newton_system(block, within.params, curvature)
        step = np.zeros(smooth.shape)
        step[:, columns] = -system.solve(gradient[:, columns])
        return step, system.error if system.curves(gradient[:, columns]) else np.inf

    def _round_off(
        self,
        problem: LinearProblem,
        point: Point,
        weights: Floats,
        gradient: Floats,
        step: Floats,
        value: float,
    ) -> float:
        """Return what errors in the predictions can have added to the Lagrangian."""
        params, raw, _, gradients = point
        reach = np.maximum(np.abs(params), np.abs(params + step))
        terms = reach @ np.append(problem.resolution, 1)
        sensitivity = np.sqrt(np.einsum("i,ij,ij->j", weights, gradients, gradients))
        # Predictions that were updated, not recomputed, drift from the parameters.
        drift = weights @ np.einsum("ij,ij->i", gradients, raw)
        drift -= np.vdot(gradient - problem.penalty_gradient(params), params)
        rounding = _TUNING.rounding * float(terms @ sensitivity + abs(value))
        return rounding + abs(float(drift))

    def _gaps(
        self,
        smooth: LinearProblem,
        point: Point,
        weights: Floats,
        gradient: Floats,
        step: Floats,
        change: Floats,
    ) -> tuple[float, float, Floats | None]:
        """Return the Fenchel gaps of the losses and of the penalty.

        Their sum bounds how far the exact Lagrangian at the point is above its least
        value. Also return the losses' duals, which extend a bound to a wider problem.
        """
        problem, terms = self._problem, smooth.terms(point.params)
        moved = smooth.curvature_times(point, change)
        duals = np.where(weights[:, None] > 0, point.gradients + moved, 0)
        penalty_duals = smooth.penalty.gradient(terms)
        changes = smooth.penalty.curvature(terms) * smooth.terms(step)
        if not self._whole:
            residual = gradient + problem.design.rmatmul(weights, moved)
            residual[:, self._columns] = 0
            changes[:, : problem.design.shape[1]] -= residual[:, :-1]
            # The step has not seen the constraints, so their multipliers stay.
            changes[:, problem.design.shape[1] :] = 0
        penalty_duals += changes
        round_off = 0.0
        if problem.penalty.limits is not None:
            # Toward an open end, a dual of the wrong sign would make the gap infinite.
            slope = float(weights @ (duals**2).mean(axis=1))
            noise = _TUNING.null_dual * np.sqrt(slope * problem.term_squares())
            balanced = penalty_duals.clip(
                -problem.penalty.lassos, problem.penalty.lassos
            )
            excess = np.abs(penalty_duals - balanced)
            round_off = float((excess * np.abs(terms))[excess <= noise].sum())
            penalty_duals = np.where(excess <= noise, balanced, penalty_duals)
        # The two duals are linked by a linear equation, which scaling both keeps true.
        objective = np.inf
        if problem.penalty.limits is not None and not problem.loss._signed:
            objective = problem.lagrangian(problem.at(point.params, point.raw), weights)
        scale = min(
            problem.loss._feasible_scale(duals),
            problem.penalty.feasible_scale(penalty_duals, objective),
        )
        duals *= scale
        gaps = problem.loss._fenchel_gap(problem.targets, point.raw, duals)
        gap = float(weights @ np.where(weights > 0, gaps, 0))
        of_penalty = problem.penalty.fenchel_gap(terms, scale * penalty_duals)
        return gap, of_penalty + round_off, duals if problem.has_kinks else None


def _stiffened(smooth: LinearProblem, point: Point) -> LinearProblem:
    """Return the problem with more curvature in its penalty, but the same gradient.

    Any curvature gives a true bound. More of it keeps the Newton step accurate, and
    leaves more of the gradient for the penalty's duals to take up.
    """
    net, terms = cast(SmoothedNet, smooth.penalty), smooth.terms(point.params)
    more = Tangent(0 * terms, _TUNING.stiffening * net.curvature(terms) + 0 * terms)
    return replace(smooth, penalty=net.smoothed(*net.functions, more))


def _descend(
    problem: LinearProblem, point: Point, weights: Floats, step: Floats, change: Floats
) -> Point:
    """Backtrack until the Lagrangian falls."""
    value = problem.lagrangian(point, weights)
    radius = _TUNING.max_change * problem.unit
    length = radius / max(np.abs(change).max(), radius, TINY)
    for _ in range(_TUNING.max_backtracks):
        trial = problem.at(point.params + length * step, point.raw + length * change)
        if problem.lagrangian(trial, weights) < value:
            return trial
        length /= 3
    return point
