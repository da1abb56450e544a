"""The limited-memory BFGS method, with a preconditioner as its initial matrix.

See Nocedal and Wright, "Numerical Optimization", 2006, Algorithm 7.4.
"""

from collections import deque

import numpy as np

from ..._problem.certificate import Certifier
from ..._problem.envelope import State
from ..._problem.linear import LinearProblem
from ..._utils.typing import Floats
from .base import FullBatchSolver
from .descent import Descent
from .preconditioners import Preconditioner, make_preconditioner

# The number of pairs, of which a large model keeps only as many as fit in 128 MB.
_MIN_MEMORY, _MEMORY = 5, 20
_MAX_MEMORY_VALUES = 2**23
# The preconditioner is rebuilt at doubling intervals, up to this many steps.
_MAX_REFRESH_INTERVAL = 100
# One failed certificate postpones the next by at most this factor in the decrement.
_MAX_POSTPONEMENT = 30


class LBFGS(FullBatchSolver):
    """Preconditioned L-BFGS inside a proximal method of multipliers.

    An iteration costs one pass over ``X``, and no matrix of the model's size is built,
    so it suits wide or sparse data and many classes.

    See Also
    --------
    Newton : The same outer loop, with fewer and dearer iterations.

    Examples
    --------
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> from sklearn_lrisk.solvers import LBFGS
    >>> model = SpectralRiskRegressor(solver=LBFGS(), alpha=0)
    >>> model.fit([[0], [1], [2]], [1, 3, 5]).coef_.round(6)
    array([2.])
    """

    _advice = "Raise max_iter or tol, raise alpha, or standardise the features."

    def _descent(self, problem: LinearProblem) -> Descent:
        return _QuasiNewtonDescent(problem)


class _QuasiNewtonDescent(Descent):
    max_iter = 20_000
    passes_per_step = 1
    # The usual value, under which the first trial is nearly always taken.
    wolfe = 0.9
    inner_tolerance = 0.3
    few_steps = 10
    steps_to_refit = 20
    remainder = 1.0

    def __init__(self, problem: LinearProblem) -> None:
        self.certifier, self._has_kinks = Certifier(problem), problem.has_kinks
        memory = max(_MIN_MEMORY, min(_MEMORY, _MAX_MEMORY_VALUES // problem.n_params))
        self._pairs: deque[tuple[Floats, Floats, float]] = deque(maxlen=memory)
        self._last: tuple[Floats, Floats] | None = None
        self._precondition: Preconditioner | None = None
        self._count = self._refresh_at = 0
        self._residual = 0.0

    def direction(
        self, problem: LinearProblem, state: State, gradient: Floats
    ) -> Floats:
        if self._last is not None:
            step, change = state.point.params - self._last[0], gradient - self._last[1]
            curvature = float(np.vdot(step, change))
            if curvature > 0:
                self._pairs.append((step, change, curvature))
        self._last = state.point.params, gradient
        if self._precondition is None or self._count >= self._refresh_at:
            self._precondition = make_preconditioner(problem, state)
            self._refresh_at = self._count + min(self._count + 3, _MAX_REFRESH_INTERVAL)
        self._count += 1
        return -self._apply_inverse(gradient, self._precondition)

    def _apply_inverse(self, gradient: Floats, precondition: Preconditioner) -> Floats:
        """Run the two-loop recursion."""
        shares, vector = [], gradient.copy()
        for step, change, curvature in reversed(self._pairs):
            shares.append(np.vdot(step, vector) / curvature)
            vector -= shares[-1] * change
        newest = self._pairs[-1][1] if self._pairs else gradient
        vector, plain, scaled = precondition(np.stack([vector, gradient, newest]))
        self._residual = float(np.vdot(gradient, plain)) / 2
        if self._pairs:
            vector *= self._pairs[-1][2] / max(np.vdot(newest, scaled), 1e-300)
        for step, change, curvature in self._pairs:
            vector += (shares.pop() - np.vdot(change, vector) / curvature) * step
        return vector

    def decrement(self, slope: float) -> float:
        # The pools' curvature hides most of a gradient from the slope.
        return max(-slope / 2, self._residual)

    def calibrate(self, remainder: float) -> None:
        # Half of it, so that the next attempt comes a little early rather than late.
        self.remainder = max(
            min(remainder / 2, _MAX_POSTPONEMENT * self.remainder), 1.0
        )

    def forget(self) -> None:
        # Old pairs still describe a new envelope well, unless they have just failed.
        if self.last_length == 0:
            self._pairs.clear()
        self._last = None
        if self._has_kinks:
            # Their curvature changes with every envelope.
            self._precondition = None
