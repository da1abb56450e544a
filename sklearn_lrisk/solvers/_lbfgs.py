"""The limited-memory BFGS method."""

from collections import deque

import numpy as np

from .._problem.certificate import Certifier
from .._problem.linear import LinearProblem
from .._problem.proximal import State
from .._typing import Floats
from ._multipliers import FullBatchSolver, Method
from ._preconditioners import Preconditioner, make_preconditioner

_MEMORY = 20
_MAX_MEMORY_VALUES = 2**23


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

    def _method(self, problem: LinearProblem) -> Method:
        return _QuasiNewtonSteps(problem)


class _QuasiNewtonSteps(Method):
    max_iter = 20_000
    passes = 1
    flatness = 0.9
    accuracy = 0.3
    easy = 10
    steps_to_refit = 20
    optimism = 1.0

    def __init__(self, problem: LinearProblem) -> None:
        self._problem = problem
        self.certifier = Certifier(problem)
        memory = max(5, min(_MEMORY, _MAX_MEMORY_VALUES // problem.n_params))
        self._pairs: deque[tuple[Floats, Floats, float]] = deque(maxlen=memory)
        self._last: tuple[Floats, Floats] | None = None
        self._precondition: Preconditioner | None = None
        self._count = self._refresh_at = 0
        self._residual = 0.0

    def direction(self, state: State, gradient: Floats) -> Floats:
        if self._last is not None:
            step, change = state.point.params - self._last[0], gradient - self._last[1]
            curvature = float(np.vdot(step, change))
            if curvature > 0:
                self._pairs.append((step, change, curvature))
        self._last = state.point.params, gradient
        if self._precondition is None or self._count >= self._refresh_at:
            self._precondition = make_preconditioner(self._problem, state)
            self._refresh_at = self._count + min(self._count + 3, 100)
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

    def residual(self, decrement: float) -> float:
        # The pools' curvature hides most of a gradient from the decrement.
        return max(decrement, self._residual)

    def forget(self) -> None:
        # Old pairs still describe a new envelope well, unless they have just failed.
        if self.last_length == 0:
            self._pairs.clear()
        self._last = None
