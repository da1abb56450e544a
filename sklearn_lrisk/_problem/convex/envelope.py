"""The augmented Lagrangian: a smooth stand-in for the objective.

The exact risk weights jump between vertices as the losses change order. A proximal
term with the parameter ``kappa`` makes them continuous::

    weights = argmax  weights @ losses - nu * D(weights) - kappa * B(weights, previous)

Here ``B`` is the Bregman distance of the divergence ``D``. The maximum is smooth in the
model, and weights that equal ``previous`` are the exact ones. See Rockafellar,
"Augmented Lagrangians and applications of the proximal point algorithm in convex
programming", 1976.
"""

from typing import NamedTuple

import numpy as np

from ..._risks.base import Ranking
from ..._utils.typing import Floats
from ...losses._kinks import Proximal
from ..penalties.proximal import ProximalPenalty
from .linear import LinearProblem, Point


class State(NamedTuple):
    """A point, with the envelope's weights and value there."""

    point: Point
    ranking: Ranking
    value: float  # up to a constant


class Envelope:
    """The objective with a proximal term that holds its weights near ``previous``.

    An infinite kappa holds them at ``previous``.
    """

    def __init__(self, problem: LinearProblem, previous: Floats, kappa: float) -> None:
        self.problem = problem
        self.kappa = kappa
        self._fixed = kappa == np.inf or problem.risk.is_mean
        # Either the weights themselves, or what the proximal term adds to each loss.
        self._anchor = previous
        if not self._fixed:
            self._anchor = problem.risk.divergence_gradient(previous)
            self._anchor *= kappa

    def at(self, point: Point) -> State:
        """Return the weights and the value at a point."""
        risk, penalty = self.problem.risk, self.problem.penalty_at(point.params)
        if self._fixed:
            value = float(self._anchor @ point.losses)
            return State(point, Ranking.fixed(self._anchor), value + penalty)
        shifted = point.losses + self._anchor
        smoothing = risk.smoothing + self.kappa
        ranking = risk.weigh(shifted, smoothing)
        value = risk.value_at(shifted, ranking.weights, smoothing)
        return State(point, ranking, value + penalty)


def smoothed(
    problem: LinearProblem,
    point: Point,
    duals: Floats,
    of_penalty: Floats | None,
    kappa: float,
) -> tuple[LinearProblem, LinearProblem]:
    """Return the problem with proximal terms on the multipliers of its kinks, twice.

    Those of the loss are held near ``duals``, and the others near ``of_penalty``.
    Without those, the penalty stays as it is. The first problem has the damped
    curvature that a descent method needs, and a certificate uses the second.
    """
    loss = penalty = None
    if kink := problem.loss._kink:
        # With kappa at the mean loss, a typical error is on the rounded part.
        loss = Proximal(kink, duals, kappa / -kink.low / kink.high / 2, True)
    if problem.penalty.has_kinks and of_penalty is not None:
        penalty = ProximalPenalty.of(problem, point, of_penalty, kappa)
    undamped = (part and part._replace(damped=False) for part in (loss, penalty))
    return problem.smoothed(loss, penalty), problem.smoothed(*undamped)
