"""The limited-memory BFGS method, with a preconditioner as its initial matrix.

See Nocedal and Wright, "Numerical Optimization", 2006, Algorithm 7.4.
"""

from collections import deque

import numpy as np
from scipy.linalg.blas import daxpy

from ..._problem.convex.costs import Size
from ..._problem.convex.envelope import Envelope, State
from ..._problem.convex.linear import LinearProblem
from ..._utils.sizes import CHUNK_VALUES
from ..._utils.typing import TINY, Floats
from .descent import Descent
from .line_search import MAX_TRIALS, backtrack, line_search
from .preconditioners import Preconditioner, has_room_for_blocks, make_preconditioner

_WOLFE = 0.9  # the usual value, under which the first trial is nearly always taken
_MAX_PAIRS = 20  # of past steps and changes of the gradient
_MIN_PAIRS = 5  # however large the model is
_FIRST_INTERVAL = 3  # the steps before the preconditioner is first rebuilt
_MAX_INTERVAL = 100  # that interval doubles, up to this many steps


class QuasiNewtonDescent(Descent):
    """L-BFGS steps."""

    max_iter = 20_000
    inner_tolerance = 0.03
    few_steps = 20
    passes_per_step = 1
    has_hessian = False

    def __init__(self, problem: LinearProblem) -> None:
        self._size = Size.of(problem)
        # The preconditioner starts as a diagonal. A full matrix for each output is
        # built once the steps have cost as much as building it does.
        self._steps_for_blocks = np.inf
        if has_room_for_blocks(problem):
            self._steps_for_blocks = self._size.blocks // self._size.gradient_step
        # A large model keeps fewer pairs, which then stay in the cache.
        memory = np.clip(CHUNK_VALUES // problem.n_params, _MIN_PAIRS, _MAX_PAIRS)
        self._pairs: deque[tuple[Floats, Floats, float]] = deque(maxlen=int(memory))
        self._last: tuple[Floats, Floats] | None = None  # a model and its gradient
        self._n_steps = self._refresh_at = 0.0
        smooths_penalty = problem.penalty.has_kinks and not self.keeps_kinks
        self._smooths = smooths_penalty or problem.loss._has_kinks

    def step(
        self, envelope: Envelope, state: State, gradient: Floats
    ) -> tuple[State, float]:
        params, movable = state.point.params, self._movable(state, gradient)
        if self._last is not None:
            step, change = params - self._last[0], movable * (gradient - self._last[1])
            if (curvature := float(np.vdot(step, change))) > 0:
                self._pairs.append((step, change, curvature))
        self._last, self.cost = (params, gradient), self._size.gradient_step
        if self._n_steps >= self._refresh_at:
            self._precondition = self._refresh(envelope.problem, state)
        self._n_steps += 1
        gradient = movable * gradient
        direction = movable * self._direction(gradient)
        state, slope = self._move(envelope, state, gradient, direction)
        if self.length == 0:
            self._pairs.clear()
            self.forget()
            return state, 0.0
        # Tied losses curve the envelope sharply, so the slope understates the gain.
        residual = float(np.vdot(gradient, self._precondition(gradient)))
        return state, max(-slope, residual) / 2

    def _movable(self, state: State, gradient: Floats) -> Floats | float:
        """Return 1 for the parameters that a step may move, and 0 for the others."""
        return 1.0

    def _move(
        self, envelope: Envelope, state: State, gradient: Floats, direction: Floats
    ) -> tuple[State, float]:
        """Return a lower state along a direction, and the first slope on the way."""
        slope = float(np.vdot(gradient, direction))
        state, self.length = line_search(envelope, state, direction, slope, _WOLFE)
        return state, slope

    def _refresh(self, problem: LinearProblem, state: State) -> Preconditioner:
        count, price = self._n_steps, self._steps_for_blocks
        interval = min(count + _FIRST_INTERVAL, _MAX_INTERVAL)
        if blocks := count + _FIRST_INTERVAL >= price:
            self.cost += self._size.blocks
            self._refresh_at = count + max(interval, price)
        else:
            self._refresh_at = min(count + interval, price)
        return make_preconditioner(problem, state, blocks)

    def _direction(self, gradient: Floats) -> Floats:
        """Run the two-loop recursion. ``daxpy`` adds in place, without a temporary."""
        shares, vector = [], -gradient
        for step, change, curvature in reversed(self._pairs):
            shares.append(np.vdot(step, vector) / curvature)
            daxpy(change.ravel(), vector.ravel(), a=-shares[-1])
        vector = np.ascontiguousarray(self._precondition(vector))
        if self._pairs:
            _, change, curvature = self._pairs[-1]
            expected = float(np.vdot(change, self._precondition(change)))
            vector *= curvature / max(expected, TINY)
        for step, change, curvature in self._pairs:
            share = shares.pop() - np.vdot(change, vector) / curvature
            daxpy(step.ravel(), vector.ravel(), a=share)
        return vector

    def forget(self) -> None:
        # The old pairs still describe a new envelope well, but a preconditioner holds
        # the curvature of smoothed kinks, which changes with each.
        self._last = None
        if self._smooths:
            self._refresh_at = self._n_steps


class ClippedDescent(QuasiNewtonDescent):
    """L-BFGS steps in the coefficients that no bound holds, clipped to the bounds."""

    keeps_kinks = True

    def __init__(self, problem: LinearProblem) -> None:
        super().__init__(problem)
        self._lower, self._upper = (
            np.pad(end, ((0, 0), (0, 1)), constant_values=sign * np.inf)
            for sign, end in zip((-1, 1), problem.penalty.ends, strict=True)
        )

    def _movable(self, state: State, gradient: Floats) -> Floats:
        params = state.point.params
        return np.where(gradient > 0, params > self._lower, params < self._upper) * 1.0

    def _move(
        self, envelope: Envelope, state: State, gradient: Floats, direction: Floats
    ) -> tuple[State, float]:
        params = state.point.params
        # Clipping can spoil the descent of a long step, but not that of a short one.
        for attempt in range(MAX_TRIALS):
            goal = (params + direction / 4**attempt).clip(self._lower, self._upper)
            if (slope := float(np.vdot(gradient, goal - params))) < 0:
                break
        state, self.length = backtrack(envelope, state, goal, -slope)
        return state, slope


def quasi_newton(problem: LinearProblem) -> QuasiNewtonDescent:
    """Return L-BFGS, which clips its steps if the penalty's only kinks are bounds."""
    penalty = problem.penalty
    others = penalty.sparsifies or penalty.has_constraints
    clips = penalty.has_kinks and not others and problem.basis.is_identity
    return ClippedDescent(problem) if clips else QuasiNewtonDescent(problem)
