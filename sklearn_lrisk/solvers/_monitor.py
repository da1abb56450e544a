"""What every solver shares: its settings, and the record of a run."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from .._problem.certificate import Bound
from .._problem.linear import LinearProblem, Point
from .._problem.sparse_model import SparseModel
from .._utils.typing import ROUND_OFF, Floats

# Bounds that are computed only to report progress may take this share of a run's time.
_REPORT_SHARE = 0.08
# They may always take this many seconds, which nobody notices.
_UNNOTICED_SECONDS = 0.005
# Until one has been timed, a bound is taken to cost as much as this many iterations.
_ITERATIONS_PER_BOUND = 3


class Start(NamedTuple):
    """Parameters to start from, with what is known of the multipliers there."""

    params: Floats
    weights: Floats | None = None
    duals: Floats | None = None  # of the losses
    kappa: float | None = None  # the proximal parameter, at which a run has ended
    penalty_duals: Floats | None = None  # the multipliers of a penalty that has kinks
    model: SparseModel | None = None  # of the proximal Newton method
    attempt: "Result | None" = None  # a fit that a path has already made, with others


def first_point(problem: LinearProblem, start: Start | None) -> Point:
    """Evaluate the model at which a run begins, which meets the limits."""
    params = problem.cold_start() if start is None else start.params
    return problem.at(problem.within_limits(params))


class Iteration(NamedTuple):
    """What a listener is told after each iteration."""

    number: int
    params: Floats
    objective: float
    find_gap: Callable[[], float]  # may cost a pass, and never alters the run


@dataclass(frozen=True)
class Settings:
    """The estimator's choices that apply to any solver."""

    tol: float
    max_iter: int | None = None
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    listener: Callable[[Iteration], bool] | None = None  # returns whether to stop
    announce: Callable[[str], None] = lambda message: None  # tells of a search's stage
    budget: float = np.inf  # of estimated work, after which another method takes over
    started: float = field(default_factory=time.perf_counter)


@dataclass(frozen=True)
class Result:
    """The model, the bound and the history that a run has ended with."""

    params: Floats
    objective: float
    bound: Bound | None  # None if the problem is not convex
    floor: float  # a gap this small is round-off
    history: dict[str, Floats]
    converged: bool
    interrupted: bool  # by a callback
    exhausted: bool  # whether it has used up its iterations
    stuck: bool  # on a plateau that is known to be far from the optimum
    collinear: bool  # whether nearly collinear features were met
    n_steps: int | None  # of a minibatch solver
    resume: Start | None = None  # where a full-batch run could go on
    constant: bool = False  # whether the best classifier is proven to be constant
    estimated: bool = False  # whether the bound is only an estimate
    method: str | None = None  # the name of the full-batch method that finished
    size: float | None = None  # stands in for an objective that can be negative

    @property
    def scale(self) -> float:
        """What the tolerance is relative to."""
        return self.objective if self.size is None else self.size

    @property
    def least(self) -> float:
        """The trivial lower bound: 0, unless the objective can be negative."""
        return 0.0 if self.size is None else -np.inf

    @property
    def n_iter(self) -> int:
        """The number of iterations."""
        return len(self.history["objective"])

    @property
    def gap(self) -> float:
        """A proven bound on the objective minus the optimum."""
        if self.bound is None or self.estimated:
            return np.nan
        return _gap(self.objective, self.bound, self.floor, self.least)

    def as_estimate(self) -> Self:
        """Return the result of a run whose bounds were only estimates."""
        history = self.history | {"dual_gap": np.full(self.n_iter, np.nan)}
        return replace(self, history=history, estimated=True)

    def followed_by(self, later: Self, tol: float) -> Self:
        """Return the whole of a run that another method has taken over."""
        history = dict(later.history)
        history["passes"] = history["passes"] + self.history["passes"][-1]
        history["dual_gap"] = np.minimum(history["dual_gap"], self.gap)
        for name, column in self.history.items():
            history[name] = np.concatenate([column, history[name]])
        whole = replace(later, history=history)
        if later.converged:
            return whole
        best = min(later, self, key=lambda run: run.objective)
        bounds = (run.bound for run in (later, self) if run.bound is not None)
        bound = max(bounds, key=lambda bound: bound.lower, default=None)
        whole = replace(whole, params=best.params, objective=best.objective)
        whole = replace(whole, size=best.size, bound=bound)
        return replace(whole, converged=whole.meets(tol))

    def target(self, tol: float) -> float:
        """Return the gap that is small enough."""
        return max(tol * self.scale, self.floor)

    def meets(self, tol: float) -> bool:
        """Return whether the bound, or failing that its estimate, is close enough."""
        return _shortfall(self.objective, self.bound, self.least) <= self.target(tol)


def _gap(objective: float, bound: Bound | None, floor: float, least: float) -> float:
    lower = -np.inf if bound is None else bound.lower
    if lower > -np.inf or objective - least <= floor:
        return max(objective - max(lower, least), 0.0)
    return np.inf


def _shortfall(objective: float, bound: Bound | None, least: float) -> float:
    return objective - (least if bound is None else max(bound.estimate, least))


class _Reporter:
    """Computes extra bounds to report progress, within a share of the run's time."""

    def __init__(self, least: float) -> None:
        self.lower = least
        self._started, self._spent, self._cost = time.perf_counter(), 0.0, 0.0

    def try_for_bound(self, find_bound: Callable[[], Bound], n_iter: int) -> None:
        now = time.perf_counter()
        elapsed = now - self._started
        cost = self._cost or _ITERATIONS_PER_BOUND * elapsed / n_iter
        if self._spent + cost <= _REPORT_SHARE * elapsed + _UNNOTICED_SECONDS:
            self.lower = max(self.lower, find_bound().lower)
            self._cost = time.perf_counter() - now
            self._spent += self._cost


class Monitor:
    """A run in progress: its history, its best model and its best lower bound.

    If the objective can be negative, ``measure`` gives a model's size, to which the
    tolerance is then relative.
    """

    params: Floats

    def __init__(
        self,
        settings: Settings,
        default_max_iter: int,
        floor: float,
        convex: bool,
        measure: Callable[[Floats], float] | None = None,
    ) -> None:
        self._measure, self._least = measure, 0.0 if measure is None else -np.inf
        self._settings = settings
        self.floor = floor
        self._convex = convex
        self._entries: list[tuple[float, float, float, float]] = []
        self.max_iter = settings.max_iter or default_max_iter
        self._reporter = _Reporter(self._least)
        self.passes = 0.0
        self.objective = self.scale = np.inf
        self.bound: Bound | None = None
        self.converged = self.interrupted = self.stuck = self._collinear = False
        self.budget = settings.budget

    @property
    def n_iter(self) -> int:
        """The number of iterations recorded."""
        return len(self._entries)

    @property
    def done(self) -> bool:
        """Whether the run must stop."""
        ended = self.converged or self.interrupted or self.stuck or self.budget <= 0
        return ended or self.n_iter >= self.max_iter

    @property
    def needs_final_bound(self) -> bool:
        """Whether a run that has ended should still try for a proof."""
        return self.budget > 0 and (self.bound is None or not self.certified)

    @property
    def target(self) -> float:
        """The gap, or the improvement, that is small enough to stop at."""
        return max(self._settings.tol * self.scale, self.floor)

    @property
    def may_stop(self) -> bool:
        """Whether a stochastic solver may stop before its last epoch."""
        return self._settings.tol > 0

    @property
    def gap(self) -> float:
        """A proven bound on the kept objective minus the optimum."""
        if not self._convex:
            return np.nan
        return _gap(self.objective, self.bound, self.floor, self._least)

    @property
    def certified(self) -> bool:
        """Whether the best bound, or failing that its estimate, meets the target."""
        return self.accepts(self.objective)

    def accepts(self, objective: float) -> bool:
        """Return whether the best bound would certify another model."""
        scale = objective if self._measure is None else self.scale
        target = max(self._settings.tol * scale, self.floor)
        return _shortfall(objective, self.bound, self._least) <= target

    def offer(self, params: Floats, objective: float, *, force: bool = False) -> None:
        """Keep a model if it is the best so far. Within round-off, later is better."""
        if force or objective <= self.objective + ROUND_OFF * self.scale:
            self.params, self.objective = params.copy(), objective
            self.scale = objective if self._measure is None else self._measure(params)

    def offer_bound(self, bound: Bound) -> None:
        """Keep a lower bound if it is the best so far."""
        best = self.bound
        self._collinear |= bound.collinear
        if best is None or bound.lower > best.lower or best.lower == -np.inf:
            self.bound = bound
        elif bound.lower == -np.inf and bound.estimate > best.estimate:
            self.bound = best._replace(estimate=bound.estimate)

    def record(
        self,
        params: Floats,
        objective: float,
        find_bound: Callable[[], Bound] | None = None,
    ) -> None:
        """End an iteration: add it to the history and tell the listener."""
        elapsed = time.perf_counter() - self._settings.started
        self._entries.append((objective, self.passes, elapsed, self.gap))

        def find_gap() -> float:
            if not self._convex:
                return np.nan
            if find_bound is not None:
                self._reporter.try_for_bound(find_bound, self.n_iter)
            return min(self.gap, max(self.objective - self._reporter.lower, 0.0))

        if self._settings.listener is not None:
            iteration = Iteration(self.n_iter, params, objective, find_gap)
            self.interrupted = self._settings.listener(iteration)

    def result(self, n_steps: int | None = None) -> Result:
        """End the run."""
        columns = np.array(self._entries).T.copy()
        names = "objective", "passes", "time", "dual_gap"
        return Result(
            self.params,
            self.objective,
            self.bound,
            self.floor,
            dict(zip(names, columns, strict=True)),
            self.converged,
            self.interrupted,
            self.n_iter >= self.max_iter,
            self.stuck,
            self._collinear,
            n_steps,
            size=None if self._measure is None else self.scale,
        )
