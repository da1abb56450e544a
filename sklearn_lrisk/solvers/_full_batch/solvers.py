"""The full-batch solvers, each of which is a set of methods for the plan."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from ..._problem.envelope import Envelope
from ..._problem.factorization import Factorization
from ..._problem.hessian import hessian
from ..._problem.linear import LinearProblem, Point
from ..._risks.base import Ranking
from ..._risks.rows import RowRisk
from ..._utils.typing import Floats
from .._base import Concentrator, LinearSolver
from .._monitor import Result, Settings, Start
from .engine import minimize
from .lbfgs import QuasiNewtonDescent
from .newton import NewtonDescent
from .plan import REDUCTIONS, Method, check_memory, make_plan, refits_with_hessians

# A refit ends when a step promises this share of what the first one did.
_REFIT_TOL = 1e-4
_KINKED_REFIT_TOL = 1e-6
# The steps of L-BFGS that refit about as well as one of Newton's.
_STEPS_TO_REFIT = 20
# One such step can gain little by chance, so progress is judged on this many.
_STEPS_BETWEEN_CHECKS = 8


class FullBatchSolver(LinearSolver):
    """A deterministic solver that reads all rows in each iteration."""

    _refits = True
    _methods: ClassVar[frozenset[Method]]

    def _minimize(
        self, problem: LinearProblem, start: Start | None, settings: Settings
    ) -> Result:
        return minimize(self._methods | REDUCTIONS, problem, start, settings)

    def _refits_with_hessians(self, problem: LinearProblem) -> bool:
        check_memory(problem)
        return True

    def _concentrator(self, problem: LinearProblem) -> Concentrator:
        if problem.has_kinks or self._refits_with_hessians(problem):
            return super()._concentrator(problem)
        # Ranking is cheap beside a step, and the method's memory outlasts it.
        descent = QuasiNewtonDescent(problem)

        def concentrate(point: Point, weights: Floats) -> tuple[Point, int]:
            for number in range(_STEPS_BETWEEN_CHECKS):
                if number:
                    weights = problem.risk.weigh(point.losses).weights
                envelope = Envelope(problem, weights, np.inf)
                gradient = problem.gradient(point, weights)
                point = descent.step(envelope, envelope.at(point), gradient)[0].point
            return point, _STEPS_BETWEEN_CHECKS * descent.passes_per_step

        return concentrate

    def _refit(
        self, problem: LinearProblem, point: Point, weights: Floats, effort: int = 1
    ) -> tuple[Point, int]:
        if problem.has_kinks:
            # Single steps would leave the kinks' multipliers behind.
            mean = replace(problem, risk=RowRisk("uniform", weights))
            start, settings = Start(point.params), Settings(_KINKED_REFIT_TOL)
            result = self._minimize(mean, start, settings)
            return problem.at(result.params), int(result.history["passes"][-1])
        newton = self._refits_with_hessians(problem)
        if newton and problem.is_quadratic:
            matrix = hessian(problem, point, Ranking.fixed(weights)).matrix(
                problem.basis
            )
            step = Factorization(matrix).solve(problem.gradient(point, weights))
            return problem.at(point.params - step), NewtonDescent.passes_per_step
        descent = NewtonDescent(problem) if newton else QuasiNewtonDescent(problem)
        n_steps = (1 if newton else _STEPS_TO_REFIT) * (
            1 if problem.is_quadratic else effort
        )
        envelope = Envelope(problem, weights, np.inf)
        state, first, passes = envelope.at(point), 0.0, 0
        for _ in range(n_steps):
            gradient = problem.gradient(state.point, weights)
            state, decrement = descent.step(envelope, state, gradient)
            passes, first = passes + descent.passes_per_step, first or decrement
            if decrement <= _REFIT_TOL * first:
                break
        return state.point, passes


class Newton(FullBatchSolver):
    """Newton's method inside a proximal method of multipliers.

    It needs few iterations, whatever the scales of the features, and suits models of
    up to a few thousand coefficients. It refuses a problem whose Hessian would not fit
    in memory. Where many losses or coefficients sit at a kink, it takes the steps of
    :class:`InteriorPoint`.

    See Also
    --------
    LBFGS : The same outer loop without a Hessian.

    References
    ----------
    Li, Sun and Toh, "A highly efficient semismooth Newton augmented Lagrangian method
    for solving Lasso problems", 2018.

    Examples
    --------
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> from sklearn_lrisk.solvers import Newton
    >>> model = SpectralRiskRegressor(solver=Newton(), alpha=0)
    >>> model.fit([[0], [1], [2]], [1, 3, 5]).coef_
    array([2.])
    """

    _methods = frozenset({Method.NEWTON, Method.INTERIOR_POINT})


class LBFGS(FullBatchSolver):
    """Preconditioned L-BFGS inside a proximal method of multipliers.

    An iteration costs one pass over ``X``, and a matrix of the model's size is built
    only where it is small, so it suits wide or sparse data and many classes.

    See Also
    --------
    Newton : The same outer loop, with fewer and dearer iterations.

    References
    ----------
    Nocedal and Wright, "Numerical Optimization", 2006, Algorithm 7.4.

    Examples
    --------
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> from sklearn_lrisk.solvers import LBFGS
    >>> model = SpectralRiskRegressor(solver=LBFGS(), alpha=0)
    >>> model.fit([[0], [1], [2]], [1, 3, 5]).coef_.round(6)
    array([2.])
    """

    _advice = "Raise max_iter or tol, raise alpha, or standardise the features."
    _methods = frozenset({Method.LBFGS})

    def _refits_with_hessians(self, problem: LinearProblem) -> bool:
        return False


class InteriorPoint(FullBatchSolver):
    """A primal-dual interior-point method, for problems with kinks.

    Thin tails, the worst group, the absolute, quantile and Huber losses and the L1
    penalty all have kinks. It mostly takes 15 to 30 Newton steps, however many rows or
    coefficients end at one. A kinked loss under a spectrum without a flat tail can take
    over 100. It refuses a problem whose Hessian would not fit in memory.

    References
    ----------
    Rockafellar and Uryasev, "Optimization of conditional value-at-risk", 2000.

    Forsgren and Gill, "Primal-dual interior methods for nonconvex nonlinear
    programming", 1998.

    Examples
    --------
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> model = SpectralRiskRegressor("worst", solver="interior-point", alpha=0)
    >>> model.fit([[0], [1], [2]], [0, 2, 2]).predict([[0]]).round(3)
    array([0.5])
    """

    _methods = frozenset({Method.INTERIOR_POINT})


class ProximalNewton(FullBatchSolver):
    """Newton steps that keep the L1 penalty exact, by coordinate descent.

    Its Hessian holds only the coefficients that are in use or nearly so, and serves for
    as long as its steps pay. That suits many features, and paths. It needs
    ``l1_ratio > 0`` and a loss without kinks; otherwise it is :class:`Newton`, to
    which it also hands a fit that it cannot finish.

    References
    ----------
    Lee, Sun and Saunders, "Proximal Newton-type methods for minimizing composite
    functions", 2014.

    Examples
    --------
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> model = SpectralRiskRegressor("uniform", l1_ratio=1, solver="proximal-newton")
    >>> model.fit([[0, 0], [1, 0.1], [2, 0]], [1, 3, 5]).coef_.round(6)
    array([1.5, 0. ])
    """

    _methods = Newton._methods | {Method.PROXIMAL_NEWTON}


_SOLVERS = {
    Method.LBFGS: LBFGS,
    Method.NEWTON: Newton,
    Method.INTERIOR_POINT: InteriorPoint,
    Method.PROXIMAL_NEWTON: ProximalNewton,
}


class Automatic(FullBatchSolver):
    """What ``solver="auto"`` stands for."""

    _methods = frozenset(_SOLVERS)

    def _refits_with_hessians(self, problem: LinearProblem) -> bool:
        return refits_with_hessians(problem, _STEPS_TO_REFIT)

    def _as_it_ran(self, problem: LinearProblem, result: Result) -> LinearSolver:
        if result.method is not None:
            return _SOLVERS[Method[result.method]]()
        if not problem.has_kinks:
            return Newton() if self._refits_with_hessians(problem) else LBFGS()
        refit = replace(problem, risk=RowRisk("uniform", problem.risk.mass))
        return _SOLVERS[make_plan(refit, self._methods, warm=True).stages[0].method]()
