"""Fitting a linear model: build the problem, run a solver, store the result."""

import warnings
from abc import ABCMeta, abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import column_or_1d

from .._dask import gathered
from .._estimator import SpectralEstimator
from .._parameters import check_flag, check_number
from .._problem.design import Design
from .._problem.linear import LinearProblem
from .._problem.losses import Loss
from .._progress import Progress
from .._ranking import Risk
from .._threads import serial_blas
from .._typing import Floats, MatrixLike, RandomStateLike
from ..solvers import SGD
from ..solvers._base import LinearSolver, Solver
from ..solvers._choice import choose, linear_solver
from ..solvers._minibatch import MinibatchSolver
from ..solvers._monitor import Monitor, Settings, Start
from ..solvers._streaming import new_stream, stream_linear, with_chunk
from ..solvers._trimming import minimize_trimmed
from ..spectra import Spectrum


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

    def _problem(
        self, design: Design, task: Task, total_weight: float, statistics: Any = None
    ) -> LinearProblem:
        penalty = float(self.alpha) / total_weight
        if not penalty < 1e280:
            raise ValueError(
                f"alpha={self.alpha} overflows when divided by the total "
                f"sample_weight, {total_weight}."
            )
        risk, intercept = self._risk(task.weights), bool(self.fit_intercept)
        return LinearProblem.build(
            design, task.loss, risk, penalty, intercept, statistics
        )

    def _start(self, task: Task, problem: LinearProblem) -> Start | None:
        """Return the stored model as a start, if there is one of the right shape."""
        model = self._stored_model(task) if hasattr(self, "coef_") else None
        if model is None or model[0].shape[1] != problem.design.shape[1]:
            return None
        same_rows = len(self.risk_weights_) == problem.design.shape[0]
        return Start(
            problem.from_model(*model), self.risk_weights_ if same_rows else None
        )

    def _progress(
        self, task: Task, problem: LinearProblem, max_iter: int | None, **data: Any
    ) -> Progress:
        def attributes(params: Floats) -> dict[str, Any]:
            return self._attributes(task, *problem.to_model(params))

        return Progress(self, attributes, max_iter, **data)

    @serial_blas()
    def _fit(
        self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None
    ) -> Self:
        self._check_params()
        solver = linear_solver(self.solver)
        settings = Settings(self.tol, self.max_iter, self._generator())
        design, weights = self._check_data(X, sample_weight, solver, reset=True)
        task = self._check_task(design, y, weights)
        problem = self._problem(design, task, float(task.weights.sum()))
        solver = solver or choose(problem)
        start = self._start(task, problem) if self.warm_start else None
        progress = self._progress(task, problem, self.max_iter, X=X, y=y)
        settings = replace(settings, listener=progress)
        if problem.risk.convex:
            monitor = solver._minimize(problem, start, settings)
        else:
            n_init = None if self.n_init == "auto" else int(self.n_init)
            monitor = minimize_trimmed(solver, problem, start, n_init, settings)
        self._review(task, problem, solver, monitor)
        self._store(task, problem, solver, monitor)
        statistics = problem.mean, problem.variance
        self._stream = with_chunk(new_stream(settings.rng), task.weights, statistics)
        self._stream["steps"] = -(-self._stream["rows"] // SGD().batch_size)
        progress.finish(monitor)
        if not (monitor.converged or monitor.interrupted):
            message = _shortfall(solver, monitor, self.tol)
            warnings.warn(message, ConvergenceWarning, stacklevel=5)
        return self

    @serial_blas()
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
        settings = Settings(self.tol)
        design, weights = self._check_data(X, sample_weight, solver, reset=first)
        task = self._check_task(design, y, weights, classes)
        stream = with_chunk(
            getattr(self, "_stream", None) or new_stream(self._generator()),
            task.weights,
            design.mean_and_variance(task.weights / task.weights.sum()),
        )
        problem = self._problem(design, task, stream["weight"], stream["statistics"])
        model = None if first else self._stored_model(task)
        progress = self._progress(task, problem, 1, X=X, y=y)
        monitor = stream_linear(
            solver,
            problem,
            float(task.weights.sum()),
            stream,
            None if model is None else problem.from_model(*model),
            replace(settings, listener=progress),
        )
        self._store(task, problem, solver, monitor)
        self._stream = stream
        progress.finish(monitor)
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
            self.inlier_mask_ = losses <= problem.risk.cutoff(losses)

    def _scores(self, X: MatrixLike) -> Floats:
        return self._check_matrix(X) @ self.coef_.T + self.intercept_


def _shortfall(solver: LinearSolver, monitor: Monitor, tol: float) -> str:
    """Say how far a fit got, and what would take it further."""
    reached = f"objective {monitor.objective:.6g}"
    if not np.isnan(monitor.gap):
        reached += f" and duality gap {monitor.gap:.3g}"
    advice = solver._advice
    if monitor.n_iter < monitor.max_iter:
        advice = "Round-off stops it before max_iter: raise tol or alpha."
    return (
        f"{type(solver).__name__} did not converge to tol={tol} in {monitor.n_iter} "
        f"iterations: it reached {reached}. {advice}"
    )
