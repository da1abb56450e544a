"""The augmented Lagrangian: a smooth stand-in for the objective.

The exact risk weights jump between vertices as the losses change order. A proximal
term with the parameter ``stiffness`` (``kappa`` in the docs) makes them continuous::

    weights = argmax  weights @ losses - nu * D(weights) - kappa * B(weights, previous)

Here ``B`` is the Bregman distance of the divergence ``D``. The maximum is smooth in the
model, and weights that equal ``previous`` are the exact ones. See Rockafellar,
"Augmented Lagrangians and applications of the proximal point algorithm in convex
programming", 1976.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._risks.base import Weighing
from .._utils.typing import Floats
from .linear import LinearProblem, Point

# An exact fit has no slope, so this multiple of the stiffness stands in for its square.
_LEAST_SLOPE = 1e-6
# Along redundant features only the L1 term acts, and a lightly damped step would be far
# too long. Up to this share of the losses' curvature, damping slows nothing else.
_CEILING = 1e-4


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
    scale = float(problem.risk.mass @ point.losses)
    if problem.has_kinks:
        # Kinks can make most losses exactly 0, however hard the problem is.
        scale += problem.penalty_at(point.params)
    return max(scale, problem.floor, 1e-290)


def smoothed(
    problem: LinearProblem,
    point: Point,
    duals: Floats,
    pull: Floats,
    stiffness: float,
    damped: bool,
) -> LinearProblem:
    """Return the problem with proximal terms on the multipliers of its kinks.

    They are held near ``duals`` for the losses, and near ``pull`` for the penalty.
    A descent method needs the curvature ``damped``, and a certificate does not.
    """
    loss, penalty = problem.loss._smoothed(duals, stiffness, damped), problem.penalty
    if penalty.sparsifies:
        # At a stiffness of the mean loss, a coefficient is held at 0 about as firmly
        # as the losses hold it. Their curvature is that of a parabola with their slope.
        slope = float(problem.risk.mass @ (point.gradients**2).mean(axis=1))
        slope = max(slope, _LEAST_SLOPE * stiffness)
        squares = np.where(problem.mean_squares > 0, problem.mean_squares, 1)
        # They hold a collinear feature's coefficient only by what the others leave of
        # it. But a proximal term must not cost more than about the stiffness.
        left = 1 / problem.basis.variances(np.append(1 / squares, 0))[:-1]
        firmness = np.clip(penalty.lasso**2, slope * left, slope * squares)
        previous = penalty.multipliers(problem.coef(point.params), pull)
        kappa = 2 * stiffness / np.maximum(firmness, 1e-300)
        ceiling = _CEILING * firmness / (2 * loss_scale(problem, point))
        penalty = penalty.smoothed(previous, kappa, ceiling, damped)
    return replace(problem, loss=loss, penalty=penalty)
