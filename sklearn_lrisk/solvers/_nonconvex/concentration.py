"""Concentration steps: rank the rows, refit under the resulting weights, and repeat.

A trimming risk is the least of many weighted means, so neither half of a step raises
it. See Rousseeuw and Van Driessen, "Computing LTS regression for large data sets",
2006. Under a risk-averse spectrum a step can overshoot, and is then shortened.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..._risks.base import Risk
from ..._utils.typing import ROUND_OFF, Floats
from .._monitor import Monitor, Result, Settings

# Each attempt shortens a step that has overshot by this factor.
_DAMPING = 0.7
# After this many attempts, a thousandth of the step is left.
_MAX_DAMPINGS = 20


class Ranked(NamedTuple):
    """A model, with the risk weights and the objective that its losses give."""

    params: Floats
    point: Any  # what the model says of each row, including the ``losses``
    weights: Floats
    objective: float


class Family(ABC):
    """A kind of model on one table: linear models, sets of centres, or mixtures."""

    risk: Risk
    max_iter = 300
    floor = 0.0  # an objective this small is round-off
    passes = 0  # over X so far

    @abstractmethod
    def at(self, params: Floats, near: Ranked | None) -> Any:
        """Return a model's losses. A model ``near`` it may help to find them sooner."""

    @abstractmethod
    def refit(self, now: Ranked, weights: Floats) -> Floats:
        """Return a model with a lower mean loss under these fixed weights."""

    @abstractmethod
    def has_settled(self, before: Ranked, now: Ranked, tol: float) -> bool:
        """Return whether this step was small enough to stop."""

    def penalty(self, params: Floats) -> float:
        """Return what the objective adds to the risk."""
        return 0.0

    def ranked(self, params: Floats, near: Ranked | None = None) -> Ranked:
        """Evaluate a model, and weigh the rows by the ranks of their losses."""
        point = self.at(params, near)
        weights = self.risk.weigh(point.losses).weights
        objective = float(weights @ point.losses) + self.penalty(params)
        return Ranked(params, point, weights, objective)


def concentrate(family: Family, start: Floats, settings: Settings) -> Result:
    """Take concentration steps from a start until they settle."""
    monitor = Monitor(settings, family.max_iter, family.floor, convex=False)
    now, first_pass = family.ranked(start), family.passes
    while not monitor.done:
        before, params = now, family.refit(now, now.weights)
        trial = (
            now if np.array_equal(params, now.params) else family.ranked(params, now)
        )
        if family.risk.is_averse and trial.objective > now.objective:
            now = _damped(family, now, trial.weights)
        elif trial.objective <= now.objective + ROUND_OFF * abs(now.objective):
            now = trial
        monitor.converged = family.has_settled(before, now, settings.tol)
        monitor.passes = family.passes - first_pass
        monitor.offer(now.params, now.objective, force=True)
        monitor.record(now.params, now.objective)
    return monitor.result()


def _damped(family: Family, start: Ranked, overshoot: Floats) -> Ranked:
    """Return a shorter step that does not raise the objective, or else the start.

    ``overshoot`` holds the risk weights after the full step. Shortening alone would
    stall at the kink that the step has crossed. So the weights of each rejected step
    are mixed in, which turns the next step along that kink.
    """
    weights = start.weights
    for attempt in range(1, _MAX_DAMPINGS + 1):
        weights = weights + (overshoot - weights) / (attempt + 1)
        step = _DAMPING**attempt * (family.refit(start, weights) - start.params)
        trial = family.ranked(start.params + step, start)
        if trial.objective <= start.objective:
            return trial
        overshoot = trial.weights
    return start
