"""A linear model under many values of ``alpha``, from one set-up."""

from collections.abc import Iterator
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils import Bunch

from .._problem.linear import LinearProblem
from .._utils.parameters import check_number
from .._utils.threads import serial_blas
from .._utils.typing import Floats, MatrixLike
from .._utils.validation import check_vector
from ..solvers._base import LinearSolver
from ..solvers._choice import linear_solver
from ..solvers._monitor import Result, Settings, Start
from ..solvers._path import follow_path, ridge_range, zeroing_factor
from ._base import LinearModel
from ._outcome import Complaint, complaint, warn_of_many

DEFAULT_EPS = 1e-3


def regularization_path(
    estimator: LinearModel,
    X: MatrixLike,
    y: ArrayLike,
    *,
    alphas: int | ArrayLike = 100,
    eps: float = DEFAULT_EPS,
    sample_weight: ArrayLike | None = None,
    sample_group: ArrayLike | None = None,
) -> Bunch:
    """Fit a linear model under each of many values of ``alpha``.

    Under a rising or constant spectrum, each fit starts from those before it, and is
    proven to the estimator's ``tol``. Under a falling one, each searches by itself.

    Parameters
    ----------
    estimator : SpectralRiskRegressor or SpectralRiskClassifier
        All its parameters but ``alpha`` apply. It is not changed.
    X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
        The features.
    y : array-like of shape (n_samples,)
        The targets.
    alphas : int or array-like, default=100
        The values, or the size of a geometric grid. With ``l1_ratio > 0`` that runs
        from the least value that sets every coefficient to 0, down to ``eps`` times it.
        For a ridge it runs from where little of the fit is left, down to where the
        penalty shrinks no direction by more than about ``eps``.
    eps : float in (0, 1), default=1e-3
        Where a grid ends.
    sample_weight : array-like of shape (n_samples,), default=None
        As in ``fit``.
    sample_group : array-like of shape (n_samples,) or (n_samples, k), default=None
        As in ``fit``.

    Returns
    -------
    Bunch
        The falling ``alphas``, and ``coefs``, ``intercepts``, ``objectives`` and
        ``dual_gaps``, each of which stacks that attribute along a first axis.

    See Also
    --------
    sklearn_lrisk.plotting.PathDisplay : Draws it.
    SpectralRiskRegressorCV : Chooses ``alpha`` on held-out rows.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_lrisk import SpectralRiskRegressor, regularization_path
    >>> X, y = load_diabetes(return_X_y=True)
    >>> path = regularization_path(SpectralRiskRegressor(l1_ratio=1), X, y, alphas=5)
    >>> (path.coefs != 0).sum(axis=1)
    array([ 0,  4,  7,  9, 10])
    """
    if not isinstance(estimator, LinearModel) or "alpha" not in estimator.get_params():
        raise ValueError(
            "estimator must be a SpectralRiskRegressor or a SpectralRiskClassifier; "
            f"got {estimator!r}. For a pipeline, transform X first."
        )
    check_number("eps", eps, 0, 1, ends="()")
    given = check_alphas(alphas)
    with serial_blas():
        path = Path(estimator, X, y, sample_weight, sample_group)
        grid = path.grid(given, eps)
        names = "coef_", "intercept_", "objective_", "dual_gap_"
        rows = [[getattr(model, name) for name in names] for model in path.fits(grid)]
    warn_of_many(path.complaints, len(grid))
    columns = (np.array(column) for column in zip(*rows, strict=True))
    keys = "coefs", "intercepts", "objectives", "dual_gaps"
    return Bunch(alphas=grid, **dict(zip(keys, columns, strict=True)))


def check_alphas(alphas: Any) -> int | Floats:
    """Return the size of a grid, or its values in the order in which they came."""
    if isinstance(alphas, Integral):
        check_number("alphas", alphas, 1, integer=True)
        return int(alphas)
    try:
        values = check_vector("alphas", alphas)
    except (TypeError, ValueError):
        values = np.array([-1.0])
    if values.min() < 0:
        raise ValueError(
            "alphas must be the size of a grid, or a non-empty list of finite numbers "
            f"that are not negative; got {alphas!r}."
        )
    return values


class Path:
    """One estimator's problem on one table."""

    def __init__(
        self,
        estimator: LinearModel,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None,
        sample_group: ArrayLike | None,
    ) -> None:
        self._verbose, self._data = (
            estimator.verbose,
            (X, y, sample_weight, sample_group),
        )
        self._model = clone(estimator).set_params(
            alpha=1.0, warm_start=False, verbose=0
        )
        self._solver, self._task, self._problem = self._model._set_up(*self._data)
        self.complaints: list[Complaint] = []

    def grid(self, alphas: int | Floats, eps: float) -> Floats:
        """Return these alphas in falling order, or so many of the problem's own."""
        if not isinstance(alphas, int):
            return np.sort(alphas)[::-1]
        problem = self._problem
        if problem.penalty.sparsifies:
            exact = partial(self._minimize, linear_solver("auto"))
            high = zeroing_factor(exact, problem)
            # That is only a guess where the kept rows change with the model.
            while not problem.risk.convex and high and self._fit(high).coef_.any():
                high *= 2
            low = high
        else:
            low, high = np.divide(ridge_range(problem), problem.penalty.ridge)
        # Where the features say nothing, all values give the same model.
        return np.geomspace(high or 1.0, eps * (low or 1.0), alphas)

    def fits(self, alphas: Floats) -> Iterator[LinearModel]:
        """Yield one estimator again and again, which predicts as each alpha's fit."""
        model, task, problem = self._model, self._task, self._problem
        results = self._results(alphas)
        for alpha in alphas.tolist():
            model.alpha = alpha
            if problem.risk.convex:
                result = next(results)
                vars(model).update(
                    model._attributes(task, *problem.to_model(result.params))
                )
                model.objective_, model.dual_gap_ = result.objective, result.gap
                solver = self._solver._as_it_ran(problem, result)
                if found := complaint(solver, task.loss, result, model.tol):
                    self.complaints.append(
                        (f"At alpha={alpha:.6g}: {found[0]}", found[1])
                    )
            else:
                self._fit(alpha)
            if self._verbose:
                print(
                    f"alpha {alpha:.6g}: objective {model.objective_:.10g}", flush=True
                )
            yield model

    def _fit(self, alpha: float) -> LinearModel:
        return self._model.set_params(alpha=alpha).fit(*self._data)

    def _results(self, alphas: Floats) -> Iterator[Result]:
        model = self._model
        penalties = (
            model._penalty(alpha, self._task.weights.sum()) for alpha in alphas
        )
        settings = Settings(model.tol, model.max_iter, model._generator())
        minimize = partial(self._minimize, self._solver)
        return follow_path(minimize, self._problem, penalties, settings)

    def _minimize(
        self,
        solver: LinearSolver,
        problem: LinearProblem,
        start: Start | None,
        settings: Settings,
    ) -> Result:
        return self._model._solve(solver, problem, start, settings)[1]
