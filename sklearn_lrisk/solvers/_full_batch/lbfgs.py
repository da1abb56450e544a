"""The limited-memory BFGS method, with a preconditioner as its initial matrix.

See Nocedal and Wright, "Numerical Optimization", 2006, Algorithm 7.4.
"""

from collections import deque

import numpy as np
from scipy.linalg.blas import daxpy

from ..._problem.certificate import Certifier
from ..._problem.envelope import State
from ..._problem.linear import LinearProblem
from ..._utils.typing import Floats
from .base import FullBatchSolver
from .descent import Descent
from .preconditioners import Preconditioner, make_preconditioner

# The number of pairs, of which a large model keeps only what the cache holds: 16 MB.
_MIN_MEMORY, _MEMORY = 5, 20
_MAX_MEMORY_VALUES = 2**20
# The preconditioner is rebuilt at doubling intervals, up to this many steps.
_MAX_REFRESH_INTERVAL = 100
# One failed certificate postpones the next by at most this factor in the decrement.
_MAX_POSTPONEMENT = 30


def _add(factor: float, values: Floats, total: Floats) -> None:
    """Add a multiple to a C-ordered array in place, without a temporary."""
    daxpy(values.ravel(), total.ravel(), a=factor)


class _QuasiNewtonDescent(Descent):
    max_iter = 20_000
    passes_per_step = 1
    # The usual value, under which the first trial is nearly always taken.
    wolfe = 0.9
    inner_tolerance = 0.03
    few_steps = 20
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
    _descent_type = _QuasiNewtonDescent
