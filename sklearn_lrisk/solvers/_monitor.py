"""What every solver shares: its settings, and the record of a run."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple, Self

import numpy as np

from .._problem.convex.certificate import Bound
from .._problem.convex.linear import LinearProblem, Point
from .._utils.typing import ROUND_OFF, Floats

# Bounds that are computed only to report progress may take this share of a run's time.
_REPORT_SHARE = 0.08
_UNNOTICED_SECONDS = 0.005  # they may always take this long, which nobody notices
_ITERATIONS_PER_BOUND = 3  # such a bound costs about as much as this many iterations
_HISTORY = "objective", "passes", "time", "dual_gap"


class Start(NamedTuple):
    """Parameters to start from, with what is known of the multipliers there."""

    params: Floats
    weights: Floats | None = None
    duals: Floats | None = None  # of the losses
    kappa: float | None = None  # the proximal parameter, at which a run has ended
    penalty_duals: Floats | None = None  # the multipliers of a penalty that has kinks


def first_point(problem: LinearProblem, start: Start | None) -> Point:
    """Evaluate the model at which a run begins, which meets the limits."""
    params = problem.cold_start() if start is None else start.params
    return problem.at(problem.within_limits(params))


def measure_of(problem: LinearProblem) -> Callable[[Floats], float] | None:
    """Return the objective as a function of the losses' sizes, if those are signed."""

    def size(params: Floats) -> float:
        point = problem.at(params)
        return problem.objective(point._replace(losses=np.abs(point.losses)))

    return size if problem.loss._signed else None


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
    listener: Callable[[Iteration], bool] = lambda iteration: False  # True stops a run
    announce: Callable[[str], None] = lambda message: None  # tells of a search's stage
    budget: float = np.inf  # of estimated work, after which another method takes over
    earlier: "Result | None" = None  # the run from which this one takes over
    started: float = field(default_factory=time.perf_counter)

    def translating(self, translate: Callable[[Iteration], Iteration]) -> Self:
        """Return the settings of a run on a problem that stands in for the user's."""
        return replace(self, listener=lambda each: self.listener(translate(each)))

    def without_listener(self) -> Self:
        """Return the settings of a run whose iterations are not the fit's own."""
        return replace(self, listener=lambda iteration: False)


@dataclass
class Result:
    """The model, the bound and the history that a run has reached."""

    tol: float
    floor: float  # a gap this small is round-off
    provable: bool  # whether the problem is convex, and its bounds are no estimates
    history: dict[str, list[float]]
    params: Floats = field(default_factory=lambda: np.empty(0))
    objective: float = np.inf
    size: float | None = None  # stands in for an objective that can be negative
    bound: Bound | None = None
    converged: bool = False
    interrupted: bool = False  # by a callback
    exhausted: bool = False  # whether it has used up its iterations
    stuck: bool = False  # on a plateau that is known to be far from the optimum
    collinear: bool = False  # whether nearly collinear features were met
    constant: bool = False  # whether the best classifier is proven to be constant
    n_steps: int | None = None  # of a minibatch solver
    method: str | None = None  # the name of the full-batch method that finished
    resume: Start | None = None  # where a full-batch run could go on

    @property
    def n_iter(self) -> int:
        """The number of iterations."""
        return len(self.history["objective"])

    @property
    def scale(self) -> float:
        """What the tolerance is relative to."""
        return self.objective if self.size is None else self.size

    @property
    def target(self) -> float:
        """The gap, or the improvement, that is small enough to stop at."""
        return max(self.tol * self.scale, self.floor)

    @property
    def gap(self) -> float:
        """A proven bound on the objective minus the optimum."""
        if not self.provable:
            return np.nan
        lower = -np.inf if self.bound is None else self.bound.lower
        gap = self._above(lower, self.objective)
        return gap if lower > -np.inf or gap <= self.floor else np.inf

    @property
    def certified(self) -> bool:
        """Whether the bound, or failing that its estimate, meets the target."""
        return self.accepts(self.objective)

    def accepts(self, objective: float) -> bool:
        """Return whether the bound would certify a model with this objective."""
        lower = -np.inf if self.bound is None else self.bound.estimate
        return self._above(lower, objective) <= self.target

    def _above(self, lower: float, objective: float) -> float:
        """Return the excess over a bound. Unless losses are signed, 0 is one too."""
        return max(objective - (max(lower, 0.0) if self.size is None else lower), 0.0)


class Monitor(Result):
    """A run in progress, which keeps its best model and its best lower bound.

    If the objective can be negative, ``measure`` gives a model's ``size``.
    """

    def __init__(
        self,
        settings: Settings,
        default_max_iter: int,
        floor: float,
        convex: bool,
        measure: Callable[[Floats], float] | None = None,
    ) -> None:
        past = {} if settings.earlier is None else settings.earlier.history
        history = {name: list(past.get(name, [])) for name in _HISTORY}
        super().__init__(settings.tol, floor, convex, history)
        self._settings, self._measure, self.budget = settings, measure, settings.budget
        self._max_iter = settings.max_iter or self.n_iter + default_max_iter
        self.passes = max(history["passes"], default=0.0)
        self._started, self._reporting_time = time.perf_counter(), 0.0
        self._reported_bound = -np.inf

    @property
    def done(self) -> bool:
        """Whether the run must stop."""
        ended = self.converged or self.interrupted or self.exhausted or self.stuck
        return ended or self.budget <= 0

    @property
    def needs_final_bound(self) -> bool:
        """Whether a run that has ended should still try for a proof."""
        return self.budget > 0 and (self.bound is None or not self.certified)

    def offer(self, params: Floats, objective: float, *, force: bool = False) -> None:
        """Keep a model if it is the best so far. Within round-off, later is better."""
        if force or objective <= self.objective + ROUND_OFF * self.scale:
            self.params, self.objective = params.copy(), objective
            self.size = None if self._measure is None else self._measure(params)

    def offer_bound(self, bound: Bound) -> None:
        """Keep a lower bound if it is the best so far."""
        best = self.bound
        self.collinear |= bound.collinear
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
        entry = objective, self.passes, elapsed, self.gap
        for name, value in zip(_HISTORY, entry, strict=True):
            self.history[name].append(value)
        self.exhausted = self.n_iter >= self._max_iter
        self.interrupted = self._settings.listener(
            Iteration(self.n_iter, params, objective, lambda: self._report(find_bound))
        )

    def _report(self, find_bound: Callable[[], Bound] | None) -> float:
        """Return the gap for a listener, from a fresh bound if the time allows one."""
        if not self.provable:
            return np.nan
        now = time.perf_counter()
        elapsed = now - self._started
        cost = self._reporting_time + _ITERATIONS_PER_BOUND * elapsed / self.n_iter
        if find_bound and cost <= _REPORT_SHARE * elapsed + _UNNOTICED_SECONDS:
            self._reported_bound = max(self._reported_bound, find_bound().lower)
            self._reporting_time += time.perf_counter() - now
        return min(self.gap, self._above(self._reported_bound, self.objective))

    def result(self) -> Result:
        """End the run."""
        return Result(*(getattr(self, each.name) for each in fields(Result)))
