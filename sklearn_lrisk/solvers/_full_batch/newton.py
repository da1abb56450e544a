"""The semismooth Newton method: ``direction = -solve(generalised Hessian, gradient)``.

See Qi and Sun, "A nonsmooth version of Newton's method", 1993.
"""

import os

from ..._problem.certificate import Certifier
from ..._problem.envelope import State
from ..._problem.factorization import Factorization
from ..._problem.hessian import Hessian, affordable_stride, hessian, hessian_work
from ..._problem.linear import LinearProblem, Point
from ..._problem.newton_system import newton_system
from ..._risks.base import Weighing
from ..._utils.typing import Floats
from .base import FullBatchSolver
from .descent import Descent
from .interior import suits_interior

# The Hessian, its factors and the kernels' buffers take about this many matrices.
_N_MATRICES = 8
_MAX_BYTES = 8 * 2**30
# Below this much work, one more step is not worth saving.
_NEGLIGIBLE_WORK = 1e7
# The largest share of the previous Hessian in the next.
_MEMORY = 0.8
# The first steps on tall data may use some of the rows, while they are nearly full.
_STRIDED_STEPS, _NEARLY_FULL = 3, 0.25


def _check_memory(problem: LinearProblem) -> None:
    if not hessian_fits(problem):
        raise ValueError(
            f"Newton() needs a Hessian of {problem.n_params} x {problem.n_params}, "
            f"and {_bytes_needed(problem) / 2**30:.1f} GiB of memory to solve with "
            "it, which is too much. Use solver='lbfgs' (LBFGS) or 'auto'."
        )


def _bytes_needed(problem: LinearProblem) -> int:
    return _N_MATRICES * 8 * problem.n_params**2


def hessian_fits(problem: LinearProblem) -> bool:
    """Return whether Newton's matrices take at most half of the machine's memory."""
    try:
        limit = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    except (AttributeError, ValueError):
        limit = _MAX_BYTES
    return _bytes_needed(problem) <= min(limit, _MAX_BYTES)


class _NewtonDescent(Descent):
    max_iter = 1000
    passes_per_step = 2
    # A Hessian costs far more than a trial, so each search is nearly exact.
    wolfe = 0.1
    inner_tolerance = 0.1
    few_steps = 4
    too_many_steps = 40
    steps_to_refit = 1

    def __init__(self, problem: LinearProblem) -> None:
        _check_memory(problem)
        self.certifier = Certifier(problem, exact=True)
        # A full step leaves next to nothing. But where one more is all but free, it
        # buys coefficients that are accurate too.
        polish = not problem.is_quadratic and hessian_work(problem) < _NEGLIGIBLE_WORK
        self.remainder = 0.5 if polish else 0.0
        self._hessian: Hessian | None = None
        # The plain mean takes one exact step.
        self._stride = 1 if problem.risk.is_mean else affordable_stride(problem)
        self._n_steps = 0
        self._carried_memory, self._had_short_step = 0.0, False

    def direction(
        self, problem: LinearProblem, state: State, gradient: Floats
    ) -> Floats:
        if self._n_steps >= _STRIDED_STEPS or abs(self.last_length - 1) > _NEARLY_FULL:
            self._stride = 1
        self._n_steps += 1
        current = hessian(problem, state.point, state.weighing, self._stride)
        # A short step means that rows keep entering and leaving the pools. Earlier
        # Hessians remember those that are about to return.
        memory = max(_MEMORY * (1 - self.last_length), self._carried_memory)
        if self._hessian is not None and memory > 0:
            current.blend(self._hessian, memory)
        self._had_short_step |= self.last_length < 0.5
        self._hessian, self._carried_memory = current, 0.0
        return -newton_system(problem, state.point.params, current).solve(gradient)

    def forget(self) -> None:
        self._carried_memory, self._had_short_step = (
            _MEMORY * self._had_short_step,
            False,
        )


class Newton(FullBatchSolver):
    """Newton's method inside a proximal method of multipliers.

    It needs few iterations, whatever the scales of the features, and suits models of
    up to a few thousand coefficients. It refuses a problem whose Hessian would not fit
    in memory. Under a superquantile, a large model takes interior-point steps first.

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

    _descent_type = _NewtonDescent

    def _follows_path(self, problem: LinearProblem) -> bool:
        return suits_interior(problem)

    def _refit(
        self, problem: LinearProblem, point: Point, weights: Floats, effort: int = 1
    ) -> tuple[Point, int]:
        if not problem.is_quadratic:
            return super()._refit(problem, point, weights, effort)
        _check_memory(problem)
        matrix = hessian(problem, point, Weighing.fixed(weights)).matrix(problem.basis)
        step = Factorization(matrix).solve(problem.gradient(point, weights))
        return problem.at(point.params - step), _NewtonDescent.passes_per_step
