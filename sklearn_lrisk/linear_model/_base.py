"""Fitting a linear model: build the problem, run a solver, store the result."""

from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import column_or_1d

from .._dask import gathered
from .._estimator import SpectralEstimator
from .._parameters import check_flag, check_number
from .._problem.design import Design
from .._problem.linear import LinearProblem
from .._problem.losses import Loss
from .._progress import Progress
from .._ranking import Risk
from .._typing import Floats, MatrixLike, RandomStateLike
from ..solvers import SGD
from ..solvers._auto import choose
from ..solvers._base import Solver
from ..solvers._choice import linear_solver
from ..solvers._minibatch import MinibatchSolver
from ..solvers._monitor import Monitor, Settings, Start
from ..solvers._stream_state import Stream
from ..solvers._streaming import after_linear_fit, stream_linear
from ..solvers._trimming import minimize_trimmed
from ..spectra import Spectrum
from ._outcome import report


class Task(NamedTuple):
    """The targets of one fit."""

    loss: Loss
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
        self, task: Task, problem: LinearProblem, solver: Solver, monitor: Monitor
    ) -> None:
        """Amend a fit's result, or warn about it."""

    def _review_inliers(self, task: Task, problem: LinearProblem, whole: bool) -> None:
        """Warn about what the stored model trims, of all rows or of one chunk."""

    def _check_params(self) -> None:
        super()._check_params()
        check_number("alpha", self.alpha, 0)
        check_number("max_iter", self.max_iter, 1, integer=True, also=[None])
        check_flag("fit_intercept", self.fit_intercept)
        check_flag("warm_start", self.warm_start)
        self._risk(np.ones(1))

    def _risk(self, weights: Floats) -> Risk:
        return Risk(self.spectrum, weights, self.smoothing, self.divergence)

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

    def _penalty(self, total_weight: float) -> float:
        penalty = float(self.alpha) / total_weight
        if not penalty < 1e280:
            raise ValueError(
                f"alpha={self.alpha} overflows when divided by the total "
                f"sample_weight, {total_weight}."
            )
        return penalty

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
        design, weights = self._check_data(X, sample_weight, solver, reset=True)
        task = self._check_task(design, y, weights)
        penalty, risk = (
            self._penalty(float(task.weights.sum())),
            self._risk(task.weights),
        )
        intercept = bool(self.fit_intercept)
        problem = LinearProblem.build(design, task.loss, risk, penalty, intercept)
        solver = solver or choose(problem)
        start = self._start(task, problem) if self.warm_start else None
        progress = self._progress(task, problem, self.max_iter, X=X, y=y)
        settings = replace(settings, listener=progress)
        if problem.risk.convex:
            monitor = solver._minimize(problem, start, settings)
        else:
            n_init = None if self.n_init == "auto" else int(self.n_init)
            monitor = minimize_trimmed(solver, problem, start, n_init, settings)
        if problem.cancels(monitor.params):
            monitor.reassess(
                problem.objective(problem.at_model(monitor.params)), self.tol
            )
        self._review(task, problem, solver, monitor)
        self._store(task, problem, solver, monitor)
        self._stream = after_linear_fit(problem, task.weights, monitor, settings.rng)
        progress.finish(monitor)
        self._review_inliers(task, problem, whole=True)
        report(solver, monitor, self.tol)
        return self

    def _partial_fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None,
        classes: Any = None,
    ) -> Self:
        self._check_params()
        chosen = linear_solver(self.solver)
        solver = chosen if isinstance(chosen, MinibatchSolver) else SGD()
        first = not hasattr(self, "coef_")
        design, weights = self._check_data(X, sample_weight, solver, first, True)
        task = self._check_task(design, y, weights, classes)
        if not task.weights.any():
            return self
        stream = self._stream or Stream.start(self._generator())
        penalty = self._penalty(stream.weight + float(task.weights.sum()))
        risk, intercept = self._risk(task.weights), bool(self.fit_intercept)
        problem = LinearProblem.as_passed(design, task.loss, risk, penalty, intercept)
        model = None if first else self._stored_model(task)
        params = None if model is None else problem.from_model(*model)
        progress = self._progress(task, problem, 1, X=X, y=y)
        settings = Settings(self.tol, listener=progress)
        monitor, self._stream = stream_linear(
            solver, problem, task.weights, stream, params, settings
        )
        self._store(task, problem, solver, monitor)
        progress.finish(monitor)
        self._review_inliers(task, problem, whole=False)
        return self

    def _store(
        self, task: Task, problem: LinearProblem, solver: Solver, monitor: Monitor
    ) -> None:
        model = self._attributes(task, *problem.to_model(monitor.params))
        for name, value in model.items():
            setattr(self, name, value)
        self._store_run(solver, monitor)
        self.dual_gap_ = float(monitor.gap)
        if monitor.bound is not None:
            self.risk_weights_ = monitor.bound.weights
            self.inlier_mask_ = np.ones(problem.design.shape[0], dtype=bool)
        else:
            losses = problem.at(monitor.params).losses
            self.risk_weights_ = problem.risk.weigh(losses).weights
            self.inlier_mask_ = losses <= problem.risk.cutoff(
                losses, problem.exact_loss(monitor.params)
            )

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

    def _scores(self, X: MatrixLike) -> Floats:
        return self._check_matrix(X) @ self.coef_.T + self.intercept_
