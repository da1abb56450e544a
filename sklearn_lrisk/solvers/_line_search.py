"""A line search on the proximal envelope that never goes back to X."""

from typing import NamedTuple

import numpy as np

from .._problem.proximal import Envelope, State
from .._typing import Floats

_MAX_TRIALS = 40
# The logistic loss is nearly linear beyond this change of a score.
_MAX_FIRST_CHANGE = 50.0


class _Trial(NamedTuple):
    length: float
    value: float
    slope: float


def line_search(
    envelope: Envelope, start: State, direction: Floats, slope: float, flatness: float
) -> tuple[State, float]:
    """Return a lower state along a descent direction, and the step's length.

    A step is accepted once its slope has fallen to ``flatness`` times the first. The
    length is 0 if round-off hides any descent.
    """
    problem, origin = envelope.problem, start.point
    change = problem.design.matmul(direction)
    length = 1.0
    if not problem.loss.quadratic:
        largest = max(change.max(), -change.min())
        length = min(1.0, _MAX_FIRST_CHANGE / largest) if largest else 1.0
    noise = 1e-14 * (abs(start.value) + problem.penalty_at(origin.params))
    low, high, best = _Trial(0.0, start.value, slope), None, start
    for _ in range(_MAX_TRIALS):
        params, scores = origin.params + length * direction, length * change
        scores += origin.scores
        state = envelope.at(problem.at(params, scores))
        along = np.einsum("ij,ij->i", state.point.slopes, change)
        shrinkage = np.vdot(problem.penalty_gradient(params), direction)
        trial = _Trial(length, state.value, state.weighing.weights @ along + shrinkage)
        # By convexity a negative slope proves descent, even below round-off.
        lower = trial.slope <= 0 or trial.value <= start.value + noise
        if lower and abs(trial.slope) <= -flatness * slope:
            return state, length
        if trial.slope < 0:
            low, best = trial, state
        else:
            high = trial
        del state, scores, along
        if high is None:
            length *= 3
        elif high.length - low.length <= 1e-3 * low.length:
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
    nearest = 0.1 if low.length else 0.01
    share = min(max(share, nearest), 0.9) if np.isfinite(share) else nearest
    return low.length + float(share) * width
