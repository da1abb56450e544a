"""The full-batch solvers, each of which is a set of methods for the plan."""

from typing import ClassVar

from ..._problem.convex.linear import LinearProblem
from .._base import LinearSolver
from .._monitor import Result, Settings, Start
from .engine import minimize
from .plan import REDUCTIONS, Method


class FullBatchSolver(LinearSolver):
    """A deterministic solver that reads all rows in each iteration."""

    _methods: ClassVar[frozenset[Method]]

    def _minimize(
        self, problem: LinearProblem, start: Start | None, settings: Settings
    ) -> Result:
        return minimize(self._methods | REDUCTIONS, problem, start, settings)

    def _as_it_ran(self, result: Result) -> LinearSolver:
        # A trimmed fit may take Newton steps for a solver that is not Newton. It is
        # still reported as the one that was asked for.
        is_own = result.method in self._methods
        return _SOLVERS[result.method]() if is_own else self


class Newton(FullBatchSolver):
    """Newton's method inside a proximal method of multipliers.

    It needs few iterations, whatever the scales of the features, and suits models of
    up to a few thousand coefficients. It refuses a problem whose Hessian would not fit
    in memory. Where many losses or coefficients sit at a kink, :class:`InteriorPoint`
    is faster.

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

    _methods = frozenset({Method.NEWTON})


class LBFGS(FullBatchSolver):
    """Preconditioned L-BFGS inside a proximal method of multipliers.

    An iteration costs one pass over ``X``, and a matrix of the model's size is built
    only where it is small, so it suits wide or sparse data and many classes. It keeps
    to bounds by clipping its steps.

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
    """Newton steps that keep the L1 penalty and bounds exact, by coordinate descent.

    Its Hessian holds only the coefficients that are in use or nearly so, which suits
    many features, and paths. It needs ``l1_ratio > 0`` or bounds, a loss without kinks,
    and no ``constraints``. Otherwise, or if it cannot finish, it hands the fit to
    :class:`Newton` or :class:`InteriorPoint`, and ``solver_`` says so.

    References
    ----------
    Lee, Sun and Saunders, "Proximal Newton-type methods for minimizing composite
    functions", 2014.

    Examples
    --------
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> model = SpectralRiskRegressor("uniform", alpha=1, l1_ratio=1)
    >>> model = model.set_params(solver="proximal-newton")
    >>> model.fit([[0, 0], [1, 0.1], [2, 0]], [1, 3, 5]).coef_.round(6)
    array([1.5, 0. ])
    """

    _methods = frozenset({Method.PROXIMAL_NEWTON, Method.NEWTON, Method.INTERIOR_POINT})


class Simplex(FullBatchSolver):
    """The dual simplex method of SciPy's HiGHS, for portfolios under a superquantile.

    It needs the linear loss, no ridge, rules that bound every coefficient, and at most
    10,000 rows. Otherwise it hands the fit to :class:`InteriorPoint`, and ``solver_``
    says so.

    Examples
    --------
    >>> from sklearn_lrisk import SpectralRiskPortfolio
    >>> portfolio = SpectralRiskPortfolio("worst", solver="simplex")
    >>> portfolio.fit([[0.02, -0.01], [0, 0.03]]).weights_.round(3)
    array([0.667, 0.333])
    """

    _methods = frozenset({Method.SIMPLEX, Method.INTERIOR_POINT})


class Automatic(FullBatchSolver):
    """What ``solver="auto"`` stands for."""

    _methods = frozenset(Method)


_SOLVERS: dict[str | None, type[FullBatchSolver]] = {
    Method.SIMPLEX: Simplex,
    Method.LBFGS: LBFGS,
    Method.NEWTON: Newton,
    Method.INTERIOR_POINT: InteriorPoint,
    Method.PROXIMAL_NEWTON: ProximalNewton,
}
