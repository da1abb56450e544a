"""Shortening a step that was taken at fixed risk weights, and raised the risk."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from ..._utils.typing import Floats

# Each attempt shortens a damped step by this factor, down to a thousandth.
_DAMPING, _MAX_DAMPINGS = 0.7, 20

Point = TypeVar("Point")


class Evaluation(NamedTuple, Generic[Point]):
    """Parameters, with what they say of the rows, the risk weights and the risk."""

    params: Floats
    point: Point
    weights: Floats
    objective: float


def damp(
    start: Evaluation[Point],
    overshoot: Floats,
    target: Callable[[Floats], Floats],
    evaluate: Callable[[Floats], Evaluation[Point]],
) -> Evaluation[Point]:
    """Return a shorter step that does not raise the objective, or else the start.

    ``overshoot`` holds the risk weights after the full step, and ``target`` gives the
    best parameters for fixed weights. Mixing in the weights of each rejected step turns
    the next one along the kink that it crossed, where shortening alone would stall.
    """
    weights = start.weights
    for attempt in range(1, _MAX_DAMPINGS + 1):
        weights = weights + (overshoot - weights) / (attempt + 1)
        step = _DAMPING**attempt * (target(weights) - start.params)
        trial = evaluate(start.params + step)
        if trial.objective <= start.objective:
            return trial
        overshoot = trial.weights
    return start
