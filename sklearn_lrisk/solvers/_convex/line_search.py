"""Two searches for the length of a step. Each goes back to X only once.

See Nocedal and Wright, "Numerical Optimization", 2006, sections 3.1 and 3.5.
"""

from typing import NamedTuple

import numpy as np

from ..._problem.convex.barrier import BarrierProblem
from ..._problem.convex.envelope import Envelope, State
from ..._problem.convex.linear import LinearProblem
from ..._utils.typing import ROUND_OFF, Floats

MAX_TRIALS = 40  # after which round-off hides any descent
_EXPANSION = 3  # until a trial overshoots, each is this many times as long as the last
_NARROW = 1e-3  # a search ends if its bracket is this share of the step, as at a kink
_ARMIJO = 0.1  # a step toward a goal must gain this share of what it promises


class _Trial(NamedTuple):
    length: float
    value: float
    slope: float


def _longest_step(problem: LinearProblem, change: Floats) -> float:
    """Return the length, up to 1, that keeps predictions where the loss is trusted."""
    if (radius := problem.loss._trust_radius) == np.inf:
        return 1.0
    if problem.risk.n_active < len(change):
        change = change[problem.risk.mass > 0]
    return float(radius / max(change.max(), -change.min(), radius))


def backtrack(
    envelope: Envelope, start: State, goal: Floats, promise: float
) -> tuple[State, float]:
    """Step toward a goal, but not past it: its zeros and its bounds are exact."""
    problem, origin = envelope.problem, start.point
    change = problem.design.matmul(step := goal - origin.params)
    length, noise = _longest_step(problem, change), ROUND_OFF * abs(start.value)
    for _ in range(MAX_TRIALS):
        params = goal if length == 1 else origin.params + length * step
        state = envelope.at(problem.at(params, origin.raw + length * change))
        if state.value <= start.value - _ARMIJO * length * promise + noise:
            return state, length
        length /= 2
    return start, 0.0


def line_search(
    envelope: Envelope | BarrierProblem,
    start: State,
    direction: Floats,
    slope: float,
    wolfe: float,
    change: Floats | None = None,
) -> tuple[State, float]:
    """Return a lower state along a direction, and the step's length, or 0 if none.

    A step is accepted once its slope has fallen to ``wolfe`` times the first.
    ``change`` is what a step of length 1 adds to the raw predictions, if known.
    """
    if not slope < 0:
        return start, 0.0
    problem, origin = envelope.problem, start.point
    change = problem.design.matmul(direction) if change is None else change
    length = _longest_step(problem, change)
    noise = ROUND_OFF * (abs(start.value) + problem.penalty_at(origin.params))
    low, high, best = _Trial(0.0, start.value, slope), None, start
    for _ in range(MAX_TRIALS):
        params, raw = origin.params + length * direction, length * change
        raw += origin.raw
        state = envelope.at(problem.at(params, raw))
        along = state.ranking.weights @ (state.point.gradients * change)
        shrinkage = problem.penalty_slope(params, direction)
        trial = _Trial(length, state.value, sum(along.tolist()) + shrinkage)
        # By convexity a negative slope proves descent, even below round-off.
        lower = trial.slope <= 0 or trial.value <= start.value + noise
        if lower and abs(trial.slope) <= -wolfe * slope:
            return state, length
        if trial.slope < 0:
            low, best = trial, state
        else:
            high = trial
        del state, raw
        if high is None:
            length *= _EXPANSION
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
