"""The augmented Lagrangian: a smooth stand-in for the objective.

The exact risk weights jump between vertices as the losses change order. A proximal
term with the parameter ``stiffness`` (``kappa`` in the docs) makes them continuous::

    weights = argmax  weights @ losses - nu * D(weights) - kappa * B(weights, previous)

Here ``B`` is the Bregman distance of the divergence ``D``. The maximum is smooth in the
model, and weights that equal ``previous`` are the exact ones. See Rockafellar,
"Augmented Lagrangians and applications of the proximal point algorithm in convex
programming", 1976.
"""

from typing import NamedTuple

import numpy as np

from .._risks.base import Weighing
from .._utils.typing import Floats
from .linear import LinearProblem, Point


class State(NamedTuple):
    """A point, with the envelope's weights and value there."""

    point: Point
    weighing: Weighing
    value: float  # up to a constant


class Envelope:
    """The objective with a proximal term that holds its weights near ``previous``.

    An infinite stiffness holds them at ``previous``.
    """

    def __init__(
        self, problem: LinearProblem, previous: Floats, stiffness: float
    ) -> None:
        self.problem = problem
        self.stiffness = stiffness
        self._fixed = stiffness == np.inf or problem.risk.is_mean
        # Either the weights themselves, or what the proximal term adds to each loss.
        self._anchor = previous
        if not self._fixed:
            self._anchor = problem.risk.divergence_gradient(previous)
            self._anchor *= stiffness

    def at(self, point: Point) -> State:
        """Return the weights and the value at a point."""
        risk, penalty = self.problem.risk, self.problem.penalty_at(point.params)
        if self._fixed:
            value = float(self._anchor @ point.losses)
            return State(point, Weighing.fixed(self._anchor), value + penalty)
        shifted, smoothing = (
            point.losses + self._anchor,
            risk.smoothing + self.stiffness,
        )
        weighing = risk.weigh(shifted, smoothing)
        value = risk.value_at(shifted, weighing.weights, smoothing)
        return State(point, weighing, value + penalty)


def loss_scale(problem: LinearProblem, point: Point) -> float:
    """Return the mean loss, the unit of stiffness, kept above 0."""
    return max(float(problem.risk.mass @ point.losses), problem.floor, 1e-290)
