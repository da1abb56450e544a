"""Proximal risk weights: a smooth stand-in for the risk with the same minimiser.

The exact weights jump between vertices as the losses change order. Tying them to
their previous value, at a price ``stiffness`` (``kappa`` in the docs), makes them
continuous, and leaves the exact optimum as the fixed point.
"""

from typing import NamedTuple

import numpy as np

from .._ranking import Weighing
from .._typing import Floats
from .linear import LinearProblem, Point


class State(NamedTuple):
    """A point, with the stand-in's weights and value there."""

    point: Point
    weighing: Weighing
    value: float  # up to a constant


class Envelope:
    """The objective with its risk weights tied to ``previous``.

    An infinite stiffness holds them at ``previous``.
    """

    def __init__(
        self, problem: LinearProblem, previous: Floats, stiffness: float
    ) -> None:
        self.problem = problem
        self.stiffness = stiffness
        self._fixed = stiffness == np.inf or problem.risk.shape.slope == 0
        # Either the weights themselves, or what the tie adds to each loss.
        self._tie = previous
        if not self._fixed:
            self._tie = problem.risk.divergence_slope(previous)
            self._tie *= stiffness

    def at(self, point: Point) -> State:
        """Return the weights and the value at a point."""
        risk, penalty = self.problem.risk, self.problem.penalty_at(point.params)
        if self._fixed:
            value = float(self._tie @ point.losses)
            return State(point, Weighing.fixed(self._tie), value + penalty)
        shifted, smoothing = point.losses + self._tie, risk.smoothing + self.stiffness
        weighing = risk.weigh(shifted, smoothing)
        value = risk.value_at(shifted, weighing.weights, smoothing)
        return State(point, weighing, value + penalty)


def loss_scale(problem: LinearProblem, point: Point) -> float:
    """Return the mean loss, the unit of stiffness, kept above 0."""
    return max(float(problem.risk.mass @ point.losses), problem.floor, 1e-290)
