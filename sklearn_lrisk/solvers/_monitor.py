"""What every solver shares: its settings, and the record of a run."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._problem.certificate import Bound
from .._typing import Floats


class Start(NamedTuple):
    """Parameters to start from, with a guess at their risk weights."""

    params: Floats
    weights: Floats | None = None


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
    started: float = field(default_factory=time.perf_counter)


class Monitor:
    """One run of a solver: its history, its best model and its best lower bound."""

    params: Floats

    def __init__(
        self, settings: Settings, default_max_iter: int, floor: float, convex: bool
    ) -> None:
        self._settings = settings
        self._floor = floor
        self._convex = convex
        self._entries: list[tuple[float, float, float, float]] = []
        self.max_iter = settings.max_iter or default_max_iter
        self.passes = 0.0
        self.objective = np.inf
        self.bound: Bound | None = None
        self.converged = False
        self.interrupted = False
        self.stuck = False  # on a plateau that is known to be far from the optimum
        self.n_steps: int | None = None  # of a minibatch solver
        self.collinear = False  # whether nearly collinear features were met

    @property
    def n_iter(self) -> int:
        """The number of iterations recorded."""
        return len(self._entries)

    @property
    def done(self) -> bool:
        """Whether the run must stop."""
        ended = self.converged or self.interrupted or self.stuck
        return ended or self.n_iter >= self.max_iter

    @property
    def target(self) -> float:
        """The gap, or the improvement, that is small enough to stop at."""
        return max(self._settings.tol * self.objective, self._floor)

    @property
    def may_stop(self) -> bool:
        """Whether a stochastic solver may stop before its last epoch."""
        return self._settings.tol > 0

    @property
    def gap(self) -> float:
        """A proven bound on the kept objective minus the optimum."""
        return self._gap(self.bound)

    def _gap(self, bound: Bound | None) -> float:
        if not self._convex:
            return np.nan
        lower = -np.inf if bound is None else bound.lower
        # No objective is negative.
        if lower > -np.inf or self.objective <= self._floor:
            return max(self.objective - max(lower, 0.0), 0.0)
        return np.inf

    @property
    def certified(self) -> bool:
        """Whether the best bound, or failing that its estimate, meets the target."""
        estimate = 0.0 if self.bound is None else max(self.bound.estimate, 0.0)
        return self.objective - estimate <= self.target

    def offer(self, params: Floats, objective: float, *, force: bool = False) -> None:
        """Keep a model if it is the best so far. Within round-off, later is better."""
        if force or objective <= self.objective * (1 + 1e-14):
            self.params, self.objective = params.copy(), objective

    def reassess(self, objective: float, tol: float) -> None:
        """Replace the kept objective by that of the model as it will be stored."""
        excess, proven = objective - self.objective, self.certified
        self.objective, self._settings = objective, replace(self._settings, tol=tol)
        if not self.certified and (proven or excess > self.target):
            self.converged, self.collinear = False, True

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
        self._entries.append((objective, self.passes, elapsed, self.gap))

        def find_gap() -> float:
            if find_bound is None or not self._convex:
                return self.gap
            return min(self.gap, self._gap(find_bound()))

        if self._settings.listener is not None:
            iteration = Iteration(self.n_iter, params, objective, find_gap)
            self.interrupted = self._settings.listener(iteration)

    def history(self) -> dict[str, Floats]:
        """Return the history as arrays."""
        columns = np.array(self._entries).T.copy()
        columns[-1, -1] = self.gap
        names = "objective", "passes", "time", "dual_gap"
        return dict(zip(names, columns, strict=True))
