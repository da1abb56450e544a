"""Linear regression under a spectral risk."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import Tags, check_consistent_length, column_or_1d
from sklearn.utils.metaestimators import available_if

from .._estimator.base import fit_method
from .._outliers.residuals import find_inliers
from .._outliers.reweighting import Inliers
from .._outliers.standardized import noise_scales
from .._problem.convex.linear import LinearProblem
from .._problem.design.base import Design
from .._utils.alignment import aligned
from .._utils.dask import blockwise
from .._utils.feature_names import feature_names
from .._utils.parameters import ParameterObject
from .._utils.typing import Floats, MatrixLike, RandomStateLike
from .._utils.validation import check_sample_weight, check_vector, checksum
from ..losses._absolute_error import AbsoluteError
from ..losses._base import Loss
from ..losses._names import resolve_loss
from ..losses._squared_error import SquaredError
from ..solvers._base import USE_FULL_BATCH, LinearSolver, Solver
from ..solvers._monitor import Result, Settings, Start
from ..spectra import Spectrum
from ._automatic import AutomaticLinearModel
from ._base import LinearModel, Task
from ._defaults import default_huber
from ._docs import with_shared_docs
from ._rules import BoundsLike, ConstraintsLike, FactorsLike
from ._score import own_score
from ._trimming_checks import check_determined, check_ties


@with_shared_docs
class SpectralRiskRegressor(RegressorMixin, AutomaticLinearModel):
    """Linear regression that minimises a weighted sum of the sorted losses.

    By default a row's loss is half its squared error. Then, under ``Uniform()``, the
    model is :class:`~sklearn.linear_model.Ridge`, and under ``Truncated(q)`` with
    ``alpha=0`` it is least trimmed squares. ``Truncated("auto")`` finds the outliers,
    and fits the other rows: see :doc:`/outliers`.

    Parameters
    ----------
    {parameters}
    risk_over : {"auto", "rows", "groups"}, default="auto"
        What the spectrum ranks: the rows' losses, or the mean loss of each group in
        ``sample_group``. "auto" is groups if ``fit`` gets them, and "rows" ignores
        them. See :doc:`/groups`.
    loss : str or loss object, default="squared_error"
        "absolute_error", "quantile", "huber", "poisson", "tweedie", "gamma", "linear",
        or an object from :mod:`sklearn_lrisk.losses`. See :doc:`/losses`.
    {rules}

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The coefficients.
    intercept_ : float
        The intercept.
    loss_ : loss object
        The loss that was used, with the number that ``delta="auto"`` came to.
    scale_ : float
        Under ``Truncated("auto")``, the standard deviation of a typical inlier's noise.
        It is NaN under other spectra, and if there are too few rows to estimate it.
    standardized_residuals_ : ndarray of shape (n_samples,)
        Under ``Truncated("auto")`` only: each training row's residual, over the
        deviation of the noise in rows like it. An outlier is mostly beyond 3, or beyond
        3.5 if the noise is uneven.
    {attributes}

    References
    ----------
    P. Rousseeuw and K. Van Driessen, "Computing LTS regression for large data sets",
    Data Mining and Knowledge Discovery, 2006.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_lrisk import SpectralRiskRegressor, Superquantile
    >>> X, y = load_diabetes(return_X_y=True, scaled=False)
    >>> for spectrum in "uniform", Superquantile(0.99):
    ...     model = SpectralRiskRegressor(spectrum).fit(X, y)
    ...     print(round(abs(model.predict(X) - y).max()))
    156
    128
    """

    loss: Loss | str
    loss_: Loss
    _noise: dict[str, Any] | None = None  # each row's scale, if the noise is uneven

    def __init__(
        self,
        spectrum: Spectrum | str = "auto",
        *,
        alpha: float | str = "auto",
        fit_intercept: bool = True,
        smoothing: float = 0.0,
        divergence: str = "chi2",
        solver: Solver | str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        n_init: int | str = "auto",
        warm_start: bool = False,
        random_state: RandomStateLike = None,
        verbose: int = 0,
        l1_ratio: float = 0.0,
        risk_over: str = "auto",
        loss: Loss | str = "squared_error",
        positive: bool = False,
        bounds: BoundsLike = None,
        constraints: ConstraintsLike = None,
        penalty_factor: FactorsLike = None,
        mean_share: float | str = "auto",
    ) -> None:
        self._keep(locals())

    @available_if(LinearModel._can_stream)
    @fit_method
    def partial_fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        sample_group: ArrayLike | None = None,
    ) -> Self:
        """Take one pass of minibatch steps over a chunk of the data.

        The solver is ``SGD()``, unless ``solver`` is an SGD or an SRDA. Losses are
        ranked within each batch, which biases the fit toward the plain mean: see
        :ref:`minibatch-bias`. The penalty is divided by all the weight seen so far.
        ``objective_`` and the per-row attributes describe this chunk alone.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The features.
        y : array-like of shape (n_samples,)
            The targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights.
        sample_group : array-like of shape (n_samples,) or (n_samples, k), default=None
            A stream cannot rank groups: an error unless ``risk_over="rows"``.

        Returns
        -------
        self
            The updated estimator.
        """
        self.scale_ = getattr(self, "scale_", np.nan)
        return self._partial_fit(X, y, sample_weight, sample_group)

    @blockwise
    def predict(self, X: MatrixLike) -> Floats:
        """Predict the targets.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The features. A Dask array gives a lazy result.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions.
        """
        return self.loss_._inverse_link(self._raw_predictions(X))

    def score(
        self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return R², or for quantiles and deviances the D² of the model's own loss.

        Under a falling spectrum, Huber's loss or the absolute error, each row's loss is
        capped at 27 times the median one, so that outliers do not decide. Under the
        linear loss, the score is minus the risk. To score a tail otherwise, use
        :func:`~sklearn_lrisk.make_risk_scorer`.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The features.
        y : array-like of shape (n_samples,)
            The true targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights.

        Returns
        -------
        float
            The score. Greater is better.
        """
        X, y, sample_weight = aligned(X=X, y=y, sample_weight=sample_weight)
        raw, targets = np.asarray(self._raw(X)), check_vector("y", column_or_1d(y))
        check_consistent_length(raw, targets)
        self.loss_._check_targets(targets)
        weights = check_sample_weight(sample_weight, len(targets))
        return own_score(self.loss_, self.spectrum_, targets, raw, weights)

    @blockwise
    def _raw(self, X: MatrixLike) -> Floats:
        return self._raw_predictions(X)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "coef_" in state and "loss_" not in state:
            state = dict(state)
            state["loss_"] = state.pop("_loss", SquaredError())
        super().__setstate__(state)

    def _named(self, parameter: str, name: str) -> ParameterObject:
        is_loss = parameter == "loss"
        return resolve_loss(name) if is_loss else super()._named(parameter, name)

    def _resolved(self, design: Design, task: Task, goes_on: bool = False) -> Task:
        if task.loss._is_automatic:
            is_known = goes_on and type(self.loss_) is type(task.loss)
            loss = self.loss_ if is_known else self._huber(design, task)
            task = task._replace(loss=loss)
        return super()._resolved(design, task, goes_on)

    def _huber(self, design: Design, task: Task) -> Loss:
        """Return Huber's loss, with the delta that a median regression calls for."""
        median = Task(AbsoluteError(), task.targets, task.weights)
        problem = self._problem(design, self._with_default_alpha(median))
        return default_huber(replace(problem, loss=SquaredError()))

    @property
    def _can_find_outliers(self) -> bool:
        return resolve_loss(self.loss)._constant_curvature

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # Tags are read before the parameters have been checked.
        with suppress(ValueError):
            tags.target_tags.positive_only = resolve_loss(self.loss)._counts
        return tags

    def _why_no_stream(self, has_groups: bool = False) -> str | None:
        with suppress(ValueError):
            if (loss := resolve_loss(self.loss))._kind is None:
                return f"partial_fit does not support loss={loss!r}. {USE_FULL_BATCH}"
        return super()._why_no_stream(has_groups)

    def _solve(
        self,
        task: Task,
        solver: LinearSolver,
        problem: LinearProblem,
        start: Start | None,
        settings: Settings,
    ) -> tuple[LinearProblem, Result]:
        self.scale_, self._noise = np.nan, None
        return super()._solve(task, solver, problem, start, settings)

    def _find_inliers(
        self, task: Task, problem: LinearProblem, settings: Settings
    ) -> Inliers:
        return find_inliers(problem, self._n_starts, settings)

    def _store_inliers(self, inliers: Inliers) -> None:
        self.inlier_mask_, self.scale_, self._noise = inliers[:3]

    def _review(
        self, task: Task, problem: LinearProblem, result: Result, whole: bool
    ) -> None:
        # The outlier map compares its targets with this checksum. If they match, it
        # has the training rows, and colours them by inlier_mask_.
        trims = self._finds_outliers or problem.risk.drops_rows
        self._trimmed_targets = checksum(task.targets) if trims else None
        self.__dict__.pop("standardized_residuals_", None)
        if self._finds_outliers:
            predictions = problem.design.matmul(result.params)[:, 0] + problem.offset
            scales = noise_scales(
                self, problem.design, task.targets, predictions
            ).values
            with np.errstate(over="ignore"):
                self.standardized_residuals_ = (task.targets - predictions) / scales
        if not whole or problem.risk.convex:
            return
        check_ties(problem, self.risk_weights_)
        if problem.risk.drops_rows:
            names = feature_names(self)
            check_determined(problem, self.inlier_mask_, names, self._finds_outliers)

    def _later_attributes(self) -> dict[str, Any]:
        return super()._later_attributes() | {"scale_": np.nan}

    def _task(self, y: Any, weights: Floats, classes: Any) -> Task:
        loss, targets = resolve_loss(self.loss), check_vector("y", y)
        loss._check_targets(targets, weights)
        return Task(loss, targets, weights)

    def _attributes(
        self, task: Task, coef: Floats, intercept: Floats
    ) -> dict[str, Any]:
        return {"coef_": coef[0], "intercept_": intercept[0], "loss_": task.loss}

    def _stored_model(self, task: Task) -> tuple[Floats, Floats]:
        return np.atleast_2d(self.coef_), np.atleast_1d(self.intercept_)
