"""A line search on the envelope that goes back to X only once.

It finds a step that meets the strong Wolfe curvature condition, by bracketing and
cubic interpolation. See Nocedal and Wright, "Numerical Optimization", 2006, section
3.5.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ..._problem.envelope import State
from ..._problem.linear import LinearProblem, Point
from ..._utils.typing import ROUND_OFF, Floats

_MAX_TRIALS = 40
# Until a trial overshoots, each is this many times as long as the last.
_EXPANSION = 3
# The search ends if its bracket shrinks to this share of the step, as at a kink.
_NARROW = 1e-3


class Smooth(Protocol):
    """A smooth stand-in for the objective."""

    @property
    def problem(self) -> LinearProblem:
        """The problem that gives its losses and its penalty."""

    def at(self, point: Point) -> State:
        """Return its weights and its value."""


class _Trial(NamedTuple):
    length: float
    value: float
    slope: float


def longest_step(problem: LinearProblem, change: Floats) -> float:
    """Return the length, up to 1, that keeps predictions where the loss is trusted."""
    if (radius := problem.loss._trust_radius) == np.inf:
        return 1.0
    if problem.risk.n_active < len(change):
        change = change[problem.risk.mass > 0]
    return float(radius / max(change.max(), -change.min(), radius))


def line_search(
    envelope: Smooth,
    start: State,
    direction: Floats,
    change: Floats,
    slope: float,
    wolfe: float,
    max_length: float = np.inf,
) -> tuple[State, float]:
    """Return a lower state along a descent direction, and the step's length.

    ``change`` is what a step of length 1 adds to the raw predictions.
    A step is accepted once its slope has fallen to ``wolfe`` times the first. The
    length is 0 if round-off hides any descent.
    """
    problem, origin = envelope.problem, start.point
    length = longest_step(problem, change)
    noise = ROUND_OFF * (abs(start.value) + problem.penalty_at(origin.params))
    low, high, best = _Trial(0.0, start.value, slope), None, start
    for _ in range(_MAX_TRIALS):
        params, raw = origin.params + length * direction, length * change
        raw += origin.raw
        state = envelope.at(problem.at(params, raw))
        along = np.einsum("ij,ij->i", state.point.gradients, change)
        shrinkage = problem.penalty_slope(params, direction)
        trial = _Trial(length, state.value, state.ranking.weights @ along + shrinkage)
        # By convexity a negative slope proves descent, even below round-off.
        lower = trial.slope <= 0 or trial.value <= start.value + noise
        if lower and abs(trial.slope) <= -wolfe * slope:
            return state, length
        if trial.slope < 0:
            low, best = trial, state
        else:
            high = trial
        del state, raw, along
        if high is None:
            if length >= max_length:
                break
            length = min(_EXPANSION * length, max_length)
        elif high.length - low.length <= _NARROW * low.length:
            break
        else:
            length = _interpolate(low, high)
    return best, low.length


def _interpolate(low: _Trial, high: _Trial) -> float:
    """Return the minimiser of the cubic through two trials, kept well between them."""
    width = high.length - low.length
    with np.errstate(all="ignore"):
        bend = np.float64(low.slope + high.slope - 3 * (high.value - low.value) / width)
        root = np.sqrt(bend**2 - low.slope * high.slope)
        share = 1 - (high.slope + root - bend) / (high.slope - low.slope + 2 * root)
    # The first trial can be far too long, so the second may be much shorter.
    nearest = 0.1 if low.length else 0.01
    share = min(max(share, nearest), 0.9) if np.isfinite(share) else nearest
    return low.length + float(share) * width
