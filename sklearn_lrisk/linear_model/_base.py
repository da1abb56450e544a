"""Fitting a linear model: build the problem, run a solver, store the result."""

from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import column_or_1d

from .._estimator.base import SpectralEstimator
from .._estimator.progress import Progress
from .._problem.design import Design
from .._problem.linear import LinearProblem
from .._problem.penalty import Ridge
from .._problem.rounding import exact_loss
from .._risks.base import Risk
from .._risks.rows import RowRisk
from .._utils.dask import gathered
from .._utils.parameters import check_flag, check_number
from .._utils.typing import Floats, MatrixLike, RandomStateLike
from ..losses._base import Loss
from ..solvers._base import Solver
from ..solvers._choice import check_support, linear_solver, stream_solver
from ..solvers._full_batch.auto import choose
from ..solvers._linear_fit import fit_linear
from ..solvers._monitor import Result, Settings, Start
from ..solvers._stochastic.stream_state import Stream
from ..solvers._stochastic.streaming import after_linear_fit, stream_linear
from ..spectra import Spectrum
from ._outcome import report


class Task(NamedTuple):
    """The targets of one fit."""

    loss: Loss
    targets: Floats
    weights: Floats  # the sample weights, times any class weights
    classes: Any = None  # of a classifier
    present: Any = None  # a mask of the classes that the loss has


class LinearModel(SpectralEstimator, metaclass=ABCMeta):
    """The part of the regressor and the classifier that does not depend on the loss."""

    coef_: Floats
    intercept_: Any
    risk_weights_: Floats

    def __init__(
        self,
        spectrum: Spectrum | str = "esrm",
        *,
        alpha: float = 1.0,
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
    ) -> None:
        self.spectrum = spectrum
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.smoothing = smoothing
        self.divergence = divergence
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.n_init = n_init
        self.warm_start = warm_start
        self.random_state = random_state
        self.verbose = verbose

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
        check_number("alpha", self.alpha, 0)
        check_number("max_iter", self.max_iter, 1, integer=True, also=[None])
        check_flag("fit_intercept", self.fit_intercept)
        check_flag("warm_start", self.warm_start)
        self._risk(np.ones(1))

    def _risk(self, weights: Floats) -> Risk:
        return RowRisk(self.spectrum, weights, self.smoothing, self.divergence)

    def _check_task(
        self, design: Design, y: ArrayLike, weights: Floats, classes: Any = None
    ) -> Task:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is "
                "None."
            )
        targets = column_or_1d(gathered(y), warn=True)
        if len(targets) != design.shape[0]:
            raise ValueError(
                "Found input variables with inconsistent numbers of samples: X has "
                f"{design.shape[0]} and y has {len(targets)}."
            )
        return self._task(targets, weights, classes)

    def _problem(
        self, design: Design, task: Task, stream: Stream | None = None
    ) -> LinearProblem:
        """Return the problem of a whole fit, or of a stream's next chunk."""
        total_weight = float(task.weights.sum()) + (stream.weight if stream else 0.0)
        penalty = float(self.alpha) / total_weight
        if not penalty < 1e280:
            raise ValueError(
                f"alpha={self.alpha} overflows when divided by the total "
                f"sample_weight, {total_weight}."
            )
        return LinearProblem.build(
            design,
            task.targets,
            task.loss,
            self._risk(task.weights),
            Ridge(penalty),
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

    def _progress(
        self, task: Task, problem: LinearProblem, max_iter: int | None, **data: Any
    ) -> Progress:
        def attributes(params: Floats) -> dict[str, Any]:
            return self._attributes(task, *problem.to_model(params))

        return Progress(self, attributes, max_iter, **data)

    def _fit(
        self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None
    ) -> Self:
        self._check_params()
        solver = linear_solver(self.solver)
        settings = Settings(self.tol, self.max_iter, self._generator())
        design, weights = self._check_data(X, sample_weight, reset=True)
        task = self._check_task(design, y, weights)
        problem = self._problem(design, task)
        solver = solver or choose(problem)
        check_support(solver, problem)
        start = self._start(task, problem) if self.warm_start else None
        progress = self._progress(task, problem, self.max_iter, X=X, y=y)
        settings = replace(settings, listener=progress)
        result = fit_linear(solver, problem, start, self._n_starts, settings)
        self._store(task, problem, solver, result)
        self._stream = after_linear_fit(problem, task.weights, result, settings.rng)
        progress.finish(result)
        self._review(task, problem, result, whole=True)
        report(solver, result, self.tol)
        return self

    def _partial_fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None,
        classes: Any = None,
    ) -> Self:
        self._check_params()
        solver = stream_solver(linear_solver(self.solver))
        first = not hasattr(self, "coef_")
        design, weights = self._check_data(X, sample_weight, first, allow_zero=True)
        task = self._check_task(design, y, weights, classes)
        if not task.weights.any():
            return self
        stream = self._stream or Stream.start(self._generator())
        problem = self._problem(design, task, stream)
        check_support(solver, problem)
        model = None if first else self._stored_model(task)
        params = None if model is None else problem.from_model(*model)
        progress = self._progress(task, problem, 1, X=X, y=y)
        settings = Settings(self.tol, listener=progress)
        result, self._stream = stream_linear(
            solver, problem, task.weights, stream, params, settings
        )
        self._store(task, problem, solver, result)
        progress.finish(result)
        self._review(task, problem, result, whole=False)
        return self

    def _store(
        self, task: Task, problem: LinearProblem, solver: Solver, result: Result
    ) -> None:
        model = self._attributes(task, *problem.to_model(result.params))
        for name, value in model.items():
            setattr(self, name, value)
        self._store_run(solver, result)
        self.dual_gap_ = self.history_["dual_gap"][-1] = float(result.gap)
        if result.bound is not None:
            self.risk_weights_ = result.bound.weights
            self.inlier_mask_ = np.ones(problem.design.shape[0], dtype=bool)
        else:
            risk, losses = problem.risk, problem.at(result.params).losses
            self.risk_weights_ = risk.weigh(losses).weights
            self.inlier_mask_ = risk.inliers(losses, exact_loss(problem, result.params))

    def _score_by(
        self,
        metric: Callable[..., float],
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None,
    ) -> float:
        predictions = gathered(self.predict(X), "X")
        weights = gathered(sample_weight, "sample_weight")
        return metric(gathered(y), predictions, sample_weight=weights)

    def _raw_predictions(self, X: MatrixLike) -> Floats:
        return self._check_matrix(X) @ self.coef_.T + self.intercept_
