"""Fitting a linear model: build the problem, run a solver, store the result."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import column_or_1d

from .._estimator.base import SpectralEstimator, fit_method
from .._estimator.progress import Progress
from .._problem.convex.linear import LinearProblem, Point
from .._problem.convex.recession import check_signed_loss
from .._problem.design.base import Design
from .._problem.penalties.base import Penalty
from .._problem.penalties.elastic_net import make_penalty
from .._problem.restating.rounding import exact_loss
from .._risks.group_risk import GroupRisk, make_risk
from .._utils.alignment import aligned
from .._utils.feature_names import column_numbers
from .._utils.group_labels import Groups, check_groups
from .._utils.parameters import ParameterObject, check_flag, check_number, check_option
from .._utils.typing import Floats, Mask, MatrixLike
from .._utils.validation import is_plain
from .._utils.warn import warn
from ..losses._base import Loss
from ..solvers._base import USE_FULL_BATCH, LinearSolver, Solver
from ..solvers._choice import linear_solver, stream_solver
from ..solvers._far_targets import minimize_with_far_targets
from ..solvers._linear_fit import fit_linear
from ..solvers._monitor import Result, Settings, Start
from ..solvers._streaming.linear_pass import after_linear_fit, stream_linear
from ..solvers._streaming.state import Stream
from ..spectra import ESRM, Spectrum, _resolve_spectrum
from ._defaults import default_alpha, default_mean_share, default_spectrum, ridge_fading
from ._outcome import outcome_warning
from ._rules import (
    check_factors,
    check_limits,
    rules_in_use,
)


class Task(NamedTuple):
    """The targets of one fit."""

    loss: Loss
    targets: Floats
    weights: Floats  # the sample weights, times any class weights
    classes: Any = None  # of a classifier
    present: Any = None  # a mask of the classes that the loss has
    labels: Groups | None = None  # the classes that occur, as groups
    groups: Groups | None = None  # if they are what the risk ranks
    given_weights: Floats | None = None  # of a classifier, without its class weights
    # These are set last, when every "auto" has been resolved.
    spectrum: Spectrum | str = "uniform"
    alpha: float = 0.0
    fading: float = 1.0  # the factor by which the rows have lightened the default ridge
    mean_share: float = 0.0

    @property
    def outputs(self) -> Mask:
        """Which rows of the coefficients the problem has."""
        return self.present if self.loss._n_outputs > 1 else np.ones(1, bool)


class LinearModel(SpectralEstimator, metaclass=ABCMeta):
    """The part of the regressor and the classifier that does not depend on the loss."""

    alpha: float | str
    l1_ratio: float
    fit_intercept: bool
    smoothing: float
    divergence: str
    solver: Solver | str
    max_iter: int | None
    warm_start: bool
    risk_over: str
    mean_share: float | str
    positive: bool
    alpha_: float
    mean_share_: float
    coef_: Floats
    intercept_: Any
    risk_weights_: Floats
    _fading = 1.0  # see Task
    _was_weighted = False  # whether the last fit had a sample weight other than 1
    _column_numbers: tuple[Any, ...] = ()  # a frame's labels, if none is a string
    _RISKS_OVER: ClassVar[tuple[str, ...]] = "auto", "rows", "groups"
    __metadata_request__fit: ClassVar = {"sample_group": True}
    __metadata_request__partial_fit: ClassVar = {"sample_group": True}

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Store a constructor's arguments, from its ``locals()``."""
        self.__dict__.update((k, v) for k, v in arguments.items() if k != "self")

    @property
    def penalty(self) -> str:
        """The kind of penalty: "l1" if it sets coefficients to exactly 0, else "l2".

        :class:`~sklearn.feature_selection.SelectFromModel` reads it, and then keeps the
        features that the fit has kept.
        """
        return "l1" if getattr(self, "alpha_", self.alpha) and self.l1_ratio else "l2"

    @abstractmethod
    def _task(self, y: Any, weights: Floats, classes: Any) -> Task:
        """Check the targets. ``classes`` is None except in a classifier's stream."""

    @abstractmethod
    def _attributes(
        self, task: Task, coef: Floats, intercept: Floats
    ) -> dict[str, Any]:
        """Return the fitted attributes that make up a model."""

    @abstractmethod
    def _stored_model(self, task: Task) -> tuple[Floats, Floats] | None:
        """Invert :meth:`_attributes`, if the stored model suits the task."""

    def _review(
        self, task: Task, problem: LinearProblem, result: Result, whole: bool
    ) -> None:
        """Warn about the stored model, of a whole fit or of one more chunk."""

    def _check_params(self) -> None:
        super()._check_params()
        check_number("alpha", self.alpha, 0, also=["auto"])
        check_number("l1_ratio", self.l1_ratio, 0, 1, ends="[]")
        check_number("mean_share", self.mean_share, 0, 1, ends="[]", also=["auto"])
        if self._finds_outliers and self.mean_share not in ("auto", 0):
            raise ValueError(
                f"mean_share={self.mean_share} would give weight to the rows that "
                "Truncated('auto') trims. Use mean_share=0, or Truncated(q)."
            )
        check_number("max_iter", self.max_iter, 1, integer=True, also=[None])
        check_flag("fit_intercept", self.fit_intercept)
        check_flag("positive", self.positive)
        check_flag("warm_start", self.warm_start)
        check_option("risk_over", self.risk_over, self._RISKS_OVER)

    def _named(self, parameter: str, name: str) -> ParameterObject:
        if parameter == "solver":
            return linear_solver(name)
        # Of the spectra that "auto" can be, only this one has a parameter.
        is_auto = (parameter, name) == ("spectrum", "auto")
        return ESRM() if is_auto else super()._named(parameter, name)

    def _later_attributes(self) -> dict[str, Any]:
        return super()._later_attributes() | {"alpha_": self.alpha, "mean_share_": 0.0}

    def _resolved(self, design: Design, task: Task, goes_on: bool = False) -> Task:
        """Replace each "auto" by its value, for a fit or a stream that ``goes_on``."""
        spectrum, share = self.spectrum, self.mean_share
        ranks_groups = bool(task.groups)
        if isinstance(spectrum, str) and spectrum == "auto":
            spectrum = default_spectrum(task.loss, ranks_groups)
        elif self._can_find_outliers and not ranks_groups:
            # Elsewhere Truncated("auto") is passed on, and raises.
            spectrum = self._spectrum()
        if share == "auto" and task.groups is not None:
            masses = np.bincount(task.groups.numbers, task.weights).astype(float)
            share = default_mean_share(_resolve_spectrum(spectrum), masses)
        share = 0.0 if share == "auto" else float(share)
        task = task._replace(spectrum=spectrum, mean_share=share)
        if self.alpha == "auto":
            return self._with_default_alpha(task, goes_on)
        return task._replace(alpha=float(self.alpha))

    def _with_default_alpha(self, task: Task, goes_on: bool = False) -> Task:
        """Set ``alpha``. A stream keeps its first unit, and counts all its rows."""
        options, fading = (self.l1_ratio, bool(self.fit_intercept)), 1.0
        if goes_on:
            alpha = self.alpha_ / self._fading
        else:
            alpha = default_alpha(task.loss, task.targets, task.weights, *options)
        # A lasso is asked for its penalty, and separable classes need one.
        if self.l1_ratio == 0 and not task.loss._has_classes:
            past = self._stream if goes_on else None
            seen = (past or Stream(seed=0)).counting(task.weights)
            # Weights that sum to 1 do not make the rows any fewer.
            fading = ridge_fading(self.n_features_in_, max(seen.weight, seen.rows))
        return task._replace(alpha=float(alpha * fading), fading=fading)

    @property
    def _can_find_outliers(self) -> bool:
        return False

    def _solve(
        self,
        task: Task,
        solver: LinearSolver,
        problem: LinearProblem,
        start: Start | None,
        settings: Settings,
    ) -> tuple[LinearProblem, Result]:
        """Return the problem that was solved in the end, and the result."""
        return problem, self._minimize(solver, problem, start, settings)

    def _minimize(
        self,
        solver: LinearSolver,
        problem: LinearProblem,
        start: Start | None,
        settings: Settings,
    ) -> Result:
        def minimize(
            problem: LinearProblem, start: Start | None, settings: Settings
        ) -> Result:
            return fit_linear(solver, problem, start, self._n_starts, settings)

        if not solver._chooses_model:
            return minimize(problem, start, settings)
        result = minimize_with_far_targets(minimize, problem, start, settings)
        # Without the loss's conjugate, the bounds are only estimates.
        return replace(result, provable=result.provable and problem.loss._has_conjugate)

    def _with_groups(self, task: Task, sample_group: ArrayLike | None) -> Task:
        """Return the task with the groups that ``risk_over`` asks for."""
        if self.risk_over == "groups" and sample_group is None:
            raise ValueError(
                "risk_over='groups' needs sample_group. Pass it to fit, or use "
                "risk_over='rows'."
            )
        if self.risk_over == "classes":
            if sample_group is not None:
                warn("risk_over='classes' ignores sample_group. 'groups' would use it.")
            return task._replace(groups=task.labels)
        if self.risk_over == "rows" or sample_group is None:
            return task
        return task._replace(groups=check_groups(sample_group, len(task.targets)))

    def _check_task(
        self, design: Design, y: ArrayLike, weights: Floats, classes: Any = None
    ) -> Task:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is "
                "None."
            )
        targets: Any = y if is_plain(y, 1) else column_or_1d(y, warn=True)
        if len(targets) != design.shape[0]:
            raise ValueError(
                "Found input variables with inconsistent numbers of samples: X has "
                f"{design.shape[0]} and y has {len(targets)}."
            )
        return self._task(targets, weights, classes)

    def _strengths(self, alpha: float, total_weight: float) -> tuple[float, float]:
        """Return the strengths of the penalty's ridge and of its L1 part."""
        strength = float(alpha) / float(total_weight)
        if not strength < 1e280:
            raise ValueError(
                f"alpha={alpha} overflows when divided by the total sample_weight, "
                f"{total_weight}."
            )
        lasso = strength * float(self.l1_ratio)
        return strength - lasso, lasso

    def _penalty(self, task: Task, total_weight: float) -> Penalty:
        # The linear loss has no curvature. It always gets limits, open ones if need be,
        # since smoothing them adds the trace of curvature that a Newton step needs.
        limits = check_limits(self, task.outputs, always=task.loss._signed)
        strengths = self._strengths(task.alpha, total_weight)
        return make_penalty(*strengths, check_factors(self, limits), limits)

    def _problem(
        self, design: Design, task: Task, stream: Stream | None = None
    ) -> LinearProblem:
        """Return the problem of a whole fit, or of a stream's next chunk."""
        total_weight = float(task.weights.sum()) + (stream.weight if stream else 0.0)
        numbers = None if task.groups is None else task.groups.numbers
        options = self.smoothing, self.divergence, task.mean_share
        return LinearProblem.build(
            design,
            task.targets,
            task.loss,
            make_risk(task.spectrum, task.weights, numbers, *options).with_mass_floor(),
            self._penalty(task, total_weight),
            bool(self.fit_intercept),
            centered=stream is None,
        )

    def _start(self, task: Task, problem: LinearProblem) -> Start | None:
        """Return the stored model as a start, if there is one of the right shape."""
        model = self._stored_model(task) if hasattr(self, "coef_") else None
        if model is None or model[0].shape[1] != problem.design.shape[1]:
            return None
        # A callback's snapshot has no risk weights.
        weights = getattr(self, "risk_weights_", np.empty(0))
        same_rows = len(weights) == problem.design.shape[0]
        return Start(problem.from_model(*model), weights if same_rows else None)

    def _model_at(
        self, task: Task, problem: LinearProblem, params: Floats
    ) -> dict[str, Any]:
        """Return the fitted attributes that ``predict`` and ``score`` need."""
        resolved = {
            "alpha_": task.alpha,
            "_fading": task.fading,
            "mean_share_": task.mean_share,
            "spectrum_": _resolve_spectrum(task.spectrum),
        }
        return self._attributes(task, *problem.to_model(params)) | resolved

    def _progress(
        self, task: Task, problem: LinearProblem, max_iter: int | None, **data: Any
    ) -> Progress:
        def attributes(params: Floats) -> dict[str, Any]:
            return self._model_at(task, problem, params)

        return Progress(self, attributes, max_iter, **data)

    def _set_up(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None,
        sample_group: ArrayLike | None,
    ) -> tuple[LinearSolver, Task, LinearProblem]:
        """Check the parameters and the data of a whole fit, and state its problem."""
        self._check_params()
        solver = linear_solver(self.solver)
        X, y, sample_weight, sample_group = aligned(
            X=X, y=y, sample_weight=sample_weight, sample_group=sample_group
        )
        design, weights = self._check_data(X, sample_weight, reset=True)
        self._column_numbers = column_numbers(self, X)
        self._was_weighted = bool((weights != 1).any())
        task = self._with_groups(self._check_task(design, y, weights), sample_group)
        task = self._resolved(design, task)
        problem = self._problem(design, task)
        solver._check_support(problem)
        check_signed_loss(problem)
        return solver, task, problem

    @fit_method
    def fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        sample_group: ArrayLike | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The features.
        y : array-like of shape (n_samples,)
            The targets, or a classifier's labels.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative. An integer weight is the same as repeating the row.
        sample_group : array-like of shape (n_samples,) or (n_samples, k), default=None
            Each row's group, such as a site or a season, by one column or several: see
            ``risk_over``. Under metadata routing it is requested by default.

        Returns
        -------
        self
            The fitted estimator.
        """
        solver, task, problem = self._set_up(X, y, sample_weight, sample_group)
        settings = Settings(self.tol, self.max_iter, self._generator())
        start = self._start(task, problem) if self.warm_start else None
        progress = self._progress(task, problem, self.max_iter, X=X, y=y)
        settings = progress.attached_to(settings)
        problem, result = self._solve(task, solver, problem, start, settings)
        solver = solver._as_it_ran(result)
        self._store(task, problem, solver, result)
        self._stream = after_linear_fit(problem, task.weights, result, settings.rng)
        progress.finish(result)
        self._review(task, problem, result, whole=True)
        if found := outcome_warning(solver, task.loss, result, self.tol):
            warn(*found)
        return self

    def _can_stream(self, has_groups: bool = False) -> bool:
        """Return True, or raise the reason why ``partial_fit`` cannot run."""
        if reason := self._why_no_stream(has_groups):
            raise ValueError(reason)
        return True

    def _why_no_stream(self, has_groups: bool = False) -> str | None:
        if self.risk_over in ("groups", "classes") or (
            self.risk_over == "auto" and has_groups
        ):
            return (
                "partial_fit ranks the rows of each batch, so it cannot minimise a "
                "risk over groups or classes. Call fit, or set risk_over='rows'."
            )
        if isinstance(self.l1_ratio, Real) and 0 < self.l1_ratio <= 1:
            return f"partial_fit does not support l1_ratio > 0. {USE_FULL_BATCH}"
        if rules := rules_in_use(self):
            return f"partial_fit does not support {rules[0]}. {USE_FULL_BATCH}"
        if self._finds_outliers:
            return (
                "partial_fit cannot find the share of Truncated('auto'): give a "
                "number, such as Truncated(0.9). To go on from a fit, call "
                "set_params(spectrum=model.spectrum_)."
            )
        return None

    def _partial_fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None,
        sample_group: ArrayLike | None,
        classes: Any = None,
    ) -> Self:
        self._check_params()
        self._can_stream(sample_group is not None or hasattr(self, "groups_"))
        solver = stream_solver(linear_solver(self.solver))
        first = not hasattr(self, "coef_")
        X, y, sample_weight, sample_group = aligned(
            X=X, y=y, sample_weight=sample_weight, sample_group=sample_group
        )
        design, weights = self._check_data(X, sample_weight, first, allow_zero=True)
        task = self._check_task(design, y, weights, classes)
        if not task.weights.any():
            return self
        task = self._resolved(design, task, goes_on=not first)
        stream = self._stream or Stream.start(self._generator())
        problem = self._problem(design, task, stream)
        solver._check_support(problem)
        model = None if first else self._stored_model(task)
        params = None if model is None else problem.from_model(*model)
        progress = self._progress(task, problem, 1, X=X, y=y)
        settings = Settings(self.tol, listener=progress)
        result, self._stream = stream_linear(
            solver, problem, task.weights, stream, params, settings
        )
        self._store(task, problem, solver, result)
        progress.finish(result, streaming=True)
        self._review(task, problem, result, whole=False)
        return self

    def _store(
        self, task: Task, problem: LinearProblem, solver: Solver, result: Result
    ) -> None:
        self.__dict__.update(self._model_at(task, problem, result.params))
        self._store_run(problem.risk, solver, result)
        self.dual_gap_ = self.history_["dual_gap"][-1] = float(result.gap)
        if result.bound is not None:
            self.risk_weights_ = result.bound.weights
            self.inlier_mask_ = np.ones(problem.design.shape[0], dtype=bool)
        else:
            risk, losses = problem.risk, problem.at(result.params).losses
            self.risk_weights_ = risk.weigh(losses).weights
            self.inlier_mask_ = risk.inliers(losses, exact_loss(problem, result.params))
        self._store_groups(task, problem, result.params)

    def _store_groups(self, task: Task, problem: LinearProblem, params: Floats) -> None:
        for name in "groups_", "group_losses_", "group_weights_":
            self.__dict__.pop(name, None)
        if task.groups is not None:
            assert isinstance(problem.risk, GroupRisk)
            losses = self._row_losses(task, problem.at(params))
            self.groups_ = task.groups.labels
            self.group_losses_ = problem.risk.reported_means(losses)
            self.group_weights_ = problem.risk.totals(self.risk_weights_)

    def _row_losses(self, task: Task, point: Point) -> Floats:
        """Return the stored model's loss on each row, those without weight included."""
        return point.losses

    def _raw_predictions(self, X: MatrixLike) -> Floats:
        return self._check_matrix(X) @ self.coef_.T + self.intercept_
