"""A linear model under many values of ``alpha``, from one set-up."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils import Bunch

from .._outliers.reweighting import Inliers
from .._problem.penalties.elastic_net import make_penalty
from .._utils.feature_names import feature_names
from .._utils.parameters import check_number
from .._utils.sizes import MAX_ALPHAS, check_size
from .._utils.threads import serial_blas
from .._utils.typing import Floats, Mask, MatrixLike
from .._utils.validation import check_vector
from .._utils.warn import Warned, collected_warnings, warn, warn_of_many
from ..solvers._choice import linear_solver
from ..solvers._convex.warm_starts import follow_path, never_dropped
from ..solvers._monitor import Result, Settings
from ._automatic import AutomaticLinearModel
from ._base import LinearModel
from ._outcome import outcome_warning
from ._penalty_range import free_losses, penalty_range
from ._rules import by_position, check_factors

DEFAULT_EPS = 1e-3
# Under the squared loss, a row is far at twice the largest residual that is kept.
_FAR = 4.0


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
    ``Truncated("auto")`` finds its rows once, and then follows their path.

    Parameters
    ----------
    estimator : SpectralRiskRegressor or SpectralRiskClassifier
        All its parameters but ``alpha`` apply. It is not changed.
    X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
        The features.
    y : array-like of shape (n_samples,)
        The targets.
    alphas : int or array-like, default=100
        The values, or the size of a geometric grid that outliers have no say in. With
        ``l1_ratio > 0`` it starts at the least value that sets every coefficient to 0,
        and for a ridge where little of the fit is left.
    eps : float in (0, 1), default=1e-3
        A grid ends where the penalty shrinks the fit by about this share. With
        ``l1_ratio > 0`` that is ``eps`` times its start, as in scikit-learn, or lower
        by a power of ten if the units of ``y`` or of a column call for it.
    sample_weight : array-like of shape (n_samples,), default=None
        As in ``fit``.
    sample_group : array-like of shape (n_samples,) or (n_samples, k), default=None
        As in ``fit``.

    Returns
    -------
    Bunch
        The falling ``alphas``, and ``coefs``, ``intercepts``, ``objectives`` and
        ``dual_gaps``, each of which stacks that attribute along a first axis.
        ``feature_names`` holds the frame's columns, or "x0", "x1" and so on.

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
    if not isinstance(estimator, AutomaticLinearModel) or hasattr(estimator, "alphas"):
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
    warn_of_many(path.warned)
    columns = (np.array(column) for column in zip(*rows, strict=True))
    keys = "coefs", "intercepts", "objectives", "dual_gaps"
    stacks = dict(zip(keys, columns, strict=True))
    return Bunch(alphas=grid, **stacks, feature_names=np.array(path.feature_names))


def check_alphas(alphas: Any) -> int | Floats:
    """Return the size of a grid, or its values in the order in which they came."""
    if isinstance(alphas, Integral):
        check_number("alphas", alphas, 1, integer=True)
        check_size("alphas", int(alphas), MAX_ALPHAS)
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
    check_size("The number of alphas", len(values), MAX_ALPHAS)
    return values


class Path:
    """One estimator's problem on one table.

    Under ``Truncated("auto")`` that is the mean loss of the inliers, which it finds
    unless they are given.
    """

    def __init__(
        self,
        estimator: AutomaticLinearModel,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None,
        sample_group: ArrayLike | None,
        inliers: Inliers | None = None,
    ) -> None:
        model = clone(estimator).set_params(alpha=1.0, warm_start=False, verbose=0)
        self._model, self._verbose = model, estimator.verbose
        self._data = X, y, sample_weight, sample_group
        self._solver, self.task, problem = model._set_up(*self._data)
        if hasattr(model, "loss"):
            model.loss = self.task.loss  # so that no refit resolves it again
        if model._finds_outliers:
            settings = self._settings()
            inliers = inliers or model._find_inliers(self.task, problem, settings)
            problem = problem.mean_under(problem.risk.mass * inliers.mask)
        self._problem, self.inliers = problem, inliers
        self.warned: list[list[Warned]] = []  # for each fit so far

    @property
    def feature_names(self) -> list[str]:
        """The names of the columns."""
        return feature_names(self._model)

    def for_folds(self) -> AutomaticLinearModel:
        """Return the estimator with its loss resolved, and its columns by position."""
        params = by_position(self._model, len(self.task.outputs))
        return clone(self._model).set_params(**params)

    def grid(self, alphas: int | Floats, eps: float) -> Floats:
        """Return these alphas in falling order, or so many of the problem's own."""
        if not isinstance(alphas, int):
            return np.sort(alphas)[::-1]
        exact = partial(self._model._minimize, linear_solver("auto"))
        problem = self._problem
        if problem.risk.convex:
            high, low = penalty_range(exact, problem, eps)
        else:
            kept = problem.mean_under(problem.risk.weigh(self._free_losses).weights)
            high, low = penalty_range(exact, kept, eps)
            # A heavy penalty may keep other rows, for which the model is not yet empty.
            while problem.penalty.sparsifies and high and not self._is_empty(high):
                high *= 2
        # Where the features say nothing, all values give the same model.
        return np.geomspace(high or 1.0, low or eps, alphas)

    def far_rows(self) -> Mask:
        """Return the rows that a trimmed fit drops by a wide margin."""
        risk, losses = self._problem.risk, self._free_losses
        return losses > _FAR * losses[risk.weigh(losses).weights > 0].max()

    @cached_property
    def _free_losses(self) -> Floats:
        exact = partial(self._model._minimize, linear_solver("auto"))
        return free_losses(exact, self._problem, self._settings())

    def fits(self, alphas: Floats) -> Iterator[LinearModel]:
        """Yield one estimator again and again, which predicts as each alpha's fit."""
        model, results = self._model, self._results(alphas)
        for alpha in alphas.tolist():
            model.alpha = alpha
            with collected_warnings() as warned:
                if self._problem.risk.convex:
                    self._adopt(next(results))
                else:
                    model.fit(*self._data)
            self.warned.append(
                [(f"At alpha={alpha:.6g}: {text}", kind) for text, kind in warned]
            )
            if self._verbose:
                print(
                    f"alpha {alpha:.6g}: objective {model.objective_:.10g}", flush=True
                )
            yield model

    def _adopt(self, result: Result) -> None:
        """Make the estimator predict as this result, and warn as its fit would."""
        model, task, problem = self._model, self.task, self._problem
        task = task._replace(alpha=float(model.alpha))
        vars(model).update(model._model_at(task, problem, result.params))
        model.objective_, model.dual_gap_ = result.objective, result.gap
        solver = self._solver._as_it_ran(result)
        if found := outcome_warning(solver, task.loss, result, model.tol):
            warn(*found)

    def _is_empty(self, alpha: float) -> bool:
        """Return whether the fit drops each feature that it is free to drop."""
        penalty, d = self._problem.penalty, self._problem.design.shape[1]
        with collected_warnings():
            coef = self._model.set_params(alpha=alpha).fit(*self._data).coef_
        return not coef[..., ~never_dropped(penalty, d)].any()

    def _settings(self) -> Settings:
        return Settings(self._model.tol, self._model.max_iter, self._model._generator())

    def _results(self, alphas: Floats) -> Iterator[Result]:
        model, limits = self._model, self._problem.penalty.limits
        total_weight, factors = self.task.weights.sum(), check_factors(model, limits)
        strengths = (model._strengths(alpha, total_weight) for alpha in alphas)
        penalties = [
            make_penalty(ridge, lasso, factors, limits) for ridge, lasso in strengths
        ]
        minimize = partial(model._minimize, self._solver)
        is_auto, settings = model.solver == "auto", self._settings()
        yield from follow_path(minimize, self._problem, penalties, is_auto, settings)
