"""Newton's method."""

import os

from .._problem.certificate import Certifier
from .._problem.hessian import Factorization, hessian, hessian_work
from .._problem.linear import LinearProblem
from .._problem.proximal import State
from .._typing import Floats
from ._multipliers import FullBatchSolver, Method

# The Hessian, its factors and the kernels' buffers take about this many matrices.
_N_MATRICES = 8
_MAX_BYTES = 8 * 2**30
# Below this much work, one more step is not worth saving.
_NEGLIGIBLE_WORK = 1e7
# The largest share of the previous Hessian in the next.
_MEMORY = 0.8


class Newton(FullBatchSolver):
    """Newton's method inside a proximal method of multipliers.

    It needs few iterations, whatever the scales of the features, and suits models of
    up to a few thousand coefficients. It refuses a problem whose Hessian would not fit
    in memory.

    See Also
    --------
    LBFGS : The same outer loop without a Hessian.

    Examples
    --------
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> from sklearn_lrisk.solvers import Newton
    >>> model = SpectralRiskRegressor(solver=Newton(), alpha=0)
    >>> model.fit([[0], [1], [2]], [1, 3, 5]).coef_
    array([2.])
    """

    def _method(self, problem: LinearProblem) -> Method:
        if not hessian_fits(problem):
            raise ValueError(
                f"Newton() needs a Hessian of {problem.n_params} x {problem.n_params}, "
                f"and {_bytes_needed(problem) / 2**30:.1f} GiB of memory to solve with "
                "it, which is too much. Use solver='lbfgs' (LBFGS) or 'auto'."
            )
        return _NewtonSteps(problem)


def _bytes_needed(problem: LinearProblem) -> int:
    return _N_MATRICES * 8 * problem.n_params**2


def hessian_fits(problem: LinearProblem) -> bool:
    """Return whether Newton's matrices take at most half of the machine's memory."""
    try:
        limit = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    except (AttributeError, ValueError):
        limit = _MAX_BYTES
    return _bytes_needed(problem) <= min(limit, _MAX_BYTES)


class _NewtonSteps(Method):
    max_iter = 1000
    passes = 2
    flatness = 0.1
    accuracy = 0.1
    easy = 4
    steps_to_refit = 1

    def __init__(self, problem: LinearProblem) -> None:
        self._problem = problem
        self.certifier = Certifier(problem, exact=True)
        polish = not problem.loss.quadratic and hessian_work(problem) < _NEGLIGIBLE_WORK
        self.optimism = 0.5 if polish else 0.0
        self._matrix: Floats | None = None
        self._carried, self._churned = 0.0, False

    def direction(self, state: State, gradient: Floats) -> Floats:
        matrix = hessian(self._problem, state.point, state.weighing)
        # A short step means that rows keep entering and leaving the pools. Earlier
        # Hessians remember those that are about to return.
        memory = max(_MEMORY * (1 - self.last_length), self._carried)
        if self._matrix is not None and memory > 0:
            matrix *= 1 - memory
            matrix += memory * self._matrix
        self._churned |= self.last_length < 0.5
        self._matrix, self._carried = matrix, 0.0
        return -Factorization(matrix).solve(gradient)

    def forget(self) -> None:
        self._carried, self._churned = _MEMORY * self._churned, False
