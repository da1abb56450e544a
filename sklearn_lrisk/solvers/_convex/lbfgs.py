"""The limited-memory BFGS method, with a preconditioner as its initial matrix.

See Nocedal and Wright, "Numerical Optimization", 2006, Algorithm 7.4.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy

from ..._problem.certificate import Certifier
from ..._problem.costs import Size
from ..._problem.envelope import Envelope, State
from ..._problem.linear import LinearProblem
from ..._utils.typing import Floats
from .._monitor import Start
from .descent import Descent, SmoothDescent
from .multipliers import MultiplierLoop
from .preconditioners import Preconditioner, has_room_for_blocks, make_preconditioner


class _Tuning(NamedTuple):
    max_pairs: int = 20  # of past steps and changes of the gradient
    # A large model keeps fewer pairs, so that about this many values stay in the cache.
    cached_values: int = 2**20
    min_pairs: int = 5  # however large the model is
    first_interval: int = 3  # the steps before the preconditioner is first rebuilt
    max_interval: int = 100  # that interval doubles, up to this many steps
    # One failed certificate postpones the next by at most this factor in the decrement.
    max_postponement: float = 30.0
    max_shortenings: int = 20  # of a clipped step, after which round-off hides descent


_TUNING = _Tuning()


def _add(factor: float, values: Floats, total: Floats) -> None:
    """Add a multiple to a C-ordered array in place, without a temporary."""
    daxpy(values.ravel(), total.ravel(), a=factor)


class QuasiNewtonDescent(SmoothDescent):
    """L-BFGS steps."""

    passes_per_step = 1
    # The usual value, under which the first trial is nearly always taken.
    wolfe = 0.9

    def __init__(self, problem: LinearProblem) -> None:
        self._has_kinks, size = problem.has_kinks, Size.of(problem)
        # The preconditioner starts as a diagonal. A full matrix for each output is
        # built once the steps have cost as much as building it does.
        self._steps_for_blocks = np.inf
        if has_room_for_blocks(problem):
            self._steps_for_blocks = size.blocks // size.gradient_step
        self.extra_steps = 0.0  # what the last step's preconditioner has cost
        memory = min(_TUNING.max_pairs, _TUNING.cached_values // problem.n_params)
        memory = max(_TUNING.min_pairs, memory)
        self._pairs: deque[tuple[Floats, Floats, float]] = deque(maxlen=memory)
        self._last: tuple[Floats, Floats] | None = None
        self._precondition: Preconditioner | None = None
        self._count = self._refresh_at = 0
        self._residual = 0.0

    def direction(
        self, problem: LinearProblem, state: State, gradient: Floats
    ) -> Floats:
        if self._last is not None:
            step = state.point.params - self._last[0]
            change = self._movable(gradient - self._last[1])
            curvature = float(np.vdot(step, change))
            if curvature > 0:
                self._pairs.append((step, change, curvature))
        self._last = state.point.params, gradient
        self.extra_steps = 0.0
        if self._precondition is None or self._count >= self._refresh_at:
            self._precondition = self._refresh(problem, state)
        self._count += 1
        return -self._apply_inverse(self._movable(gradient), self._precondition)

    def _movable(self, vector: Floats) -> Floats:
        """Zero the entries of any parameters that the step must leave as they are."""
        return vector

    def _refresh(self, problem: LinearProblem, state: State) -> Preconditioner:
        count, price = self._count, self._steps_for_blocks
        blocks = count + _TUNING.first_interval >= price
        self.extra_steps = price if blocks else 0.0
        interval = min(count + _TUNING.first_interval, _TUNING.max_interval)
        self._refresh_at = count + max(interval, int(self.extra_steps))
        if not blocks:
            self._refresh_at = int(min(self._refresh_at, price))
        return make_preconditioner(problem, state, blocks)

    def _apply_inverse(self, gradient: Floats, precondition: Preconditioner) -> Floats:
        """Run the two-loop recursion."""
        shares, vector = [], gradient.copy()
        for step, change, curvature in reversed(self._pairs):
            shares.append(np.vdot(step, vector) / curvature)
            _add(-shares[-1], change, vector)
        vector = np.ascontiguousarray(precondition(vector))
        self._residual = float(np.vdot(gradient, precondition(gradient))) / 2
        if self._pairs:
            _, change, curvature = self._pairs[-1]
            vector *= curvature / max(
                float(np.vdot(change, precondition(change))), 1e-300
            )
        for step, change, curvature in self._pairs:
            _add(shares.pop() - np.vdot(change, vector) / curvature, step, vector)
        return vector

    def decrement(self, slope: float) -> float:
        # Tied losses curve the envelope sharply, so the slope understates the gain.
        return max(-slope / 2, self._residual)

    def forget(self) -> None:
        # Old pairs still describe a new envelope well, unless they have just failed.
        if self.last_length == 0:
            self._pairs.clear()
        self._last = None
        if self._has_kinks:
            # The kinks' curvature changes with every envelope.
            self._precondition = None


class ClippedDescent(QuasiNewtonDescent):
    """L-BFGS steps in the coefficients that no bound holds, clipped to the bounds."""

    keeps_kinks = True
    max_length = 1.0

    @staticmethod
    def suits(problem: LinearProblem) -> bool:
        """Return whether the penalty's only kinks are bounds on the parameters."""
        penalty = problem.penalty
        others = penalty.sparsifies or penalty.has_constraints
        return penalty.has_kinks and not others and problem.basis.is_identity

    def __init__(self, problem: LinearProblem) -> None:
        super().__init__(problem)
        self._has_kinks = problem.loss._has_kinks
        self._lower, self._upper = (
            np.pad(end, ((0, 0), (0, 1)), constant_values=sign * np.inf)
            for sign, end in zip((-1, 1), problem.penalty.ends, strict=True)
        )

    def step(
        self, envelope: Envelope, state: State, gradient: Floats
    ) -> tuple[State, float]:
        state, decrement = super().step(envelope, state, gradient)
        if self.last_length == 1:
            # The sum of a model and its step can miss a bound by round-off.
            state = state._replace(point=state.point._replace(params=self._goal))
        return state, decrement

    def direction(
        self, problem: LinearProblem, state: State, gradient: Floats
    ) -> Floats:
        params = state.point.params
        self._free = (params > self._lower) | (gradient < 0)
        self._free &= (params < self._upper) | (gradient > 0)
        step = self._movable(super().direction(problem, state, gradient))
        # Clipping can spoil the descent of a long step, but not that of a short one.
        for _ in range(_TUNING.max_shortenings):
            self._goal = (params + step).clip(self._lower, self._upper)
            if np.vdot(gradient, clipped := self._goal - params) < 0:
                break
            step /= 4
        return clipped

    def _movable(self, vector: Floats) -> Floats:
        return vector * self._free


class QuasiNewtonLoop(MultiplierLoop):
    """The method of multipliers with L-BFGS steps."""

    max_iter = 20_000
    inner_tolerance = 0.03
    few_steps = 20
    _descent: QuasiNewtonDescent
    _ratio = 1.0  # of the remainder to the decrement
    _spent = 0.0

    def _tools(
        self, problem: LinearProblem, start: Start | None
    ) -> tuple[Descent, Certifier]:
        kind = ClippedDescent if ClippedDescent.suits(problem) else QuasiNewtonDescent
        return kind(problem), Certifier(problem)

    def _cost_of_step(self) -> float:
        return self._size.gradient_step * (1 + self._descent.extra_steps)

    def _descend(self) -> float:
        decrement, before = super()._descend(), self._spent
        self._spent += self._cost_of_step()
        # A proof with a Hessian succeeds many steps sooner. So one is allowed once the
        # steps have cost as much as it does.
        due = before < self._size.hessian <= self._spent
        if due and self._size.outputs == 1 and has_room_for_blocks(self._problem):
            self._certifier = Certifier(self._problem, exact=True)
        return decrement

    def _remainder(self, decrement: float) -> float:
        return self._ratio * decrement

    def _learn(self, remainder: float, decrement: float) -> None:
        # The ratio is halved, so that the next attempt comes early rather than late.
        if decrement > 0:
            most = _TUNING.max_postponement * self._ratio
            self._ratio = max(min(remainder / decrement / 2, most), 1.0)
