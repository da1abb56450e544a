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

from .._risks.base import Ranking
from .._utils.kinks import Proximal
from .._utils.typing import Floats
from .linear import LinearProblem, Point

# An exact fit has no slope, so this multiple of kappa stands in for its square.
_LEAST_SLOPE = 1e-6
# Along redundant features only the L1 term acts, and a lightly damped step would be far
# too long. Up to this share of the losses' curvature, damping slows nothing else.
_CEILING = 1e-4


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
        shifted, smoothing = (
            point.losses + self._anchor,
            risk.smoothing + self.kappa,
        )
        ranking = risk.weigh(shifted, smoothing)
        value = risk.value_at(shifted, ranking.weights, smoothing)
        return State(point, ranking, value + penalty)


def loss_scale(problem: LinearProblem, point: Point) -> float:
    """Return the mean loss, the unit of kappa, kept above 0."""
    scale = float(problem.risk.mass @ point.losses)
    if problem.has_kinks:
        # Kinks can make most losses exactly 0, however hard the problem is.
        scale += problem.penalty_at(point.params)
    return max(scale, problem.floor, 1e-290)


def smoothed(
    problem: LinearProblem,
    point: Point,
    duals: Floats,
    penalty_duals: Floats,
    kappa: float,
    damped: bool,
) -> LinearProblem:
    """Return the problem with proximal terms on the multipliers of its kinks.

    Those are held near ``duals`` and ``penalty_duals``.
    A descent method needs the curvature ``damped``, and a certificate does not.
    """
    loss = l1 = None
    if kink := problem.loss._kink:
        # With kappa at the mean loss, a typical error is on the rounded part.
        loss = Proximal(kink, duals, kappa / -kink.low / kink.high / 2, damped)
    if (penalty := problem.penalty).sparsifies:
        # With kappa at the mean loss, the smoothed L1 term curves a coefficient about
        # as much as the losses do. Those are taken as parabolas of the same slope.
        slope = max(problem.mean_square_slope(point.gradients), _LEAST_SLOPE * kappa)
        squares = np.where(problem.mean_squares > 0, problem.mean_squares, 1)
        # The losses curve a collinear feature only by the part that the others do not
        # explain. The proximal term must still not cost more than about kappa.
        left = 1 / problem.basis.variances(np.append(1 / squares, 0))[:-1]
        curvature = np.clip(penalty.lasso**2, slope * left, slope * squares)
        previous = penalty.multipliers(problem.coef(point.params), penalty_duals)
        kappas = 2 * kappa / np.maximum(curvature, 1e-300)
        ceiling = _CEILING * curvature / (2 * loss_scale(problem, point))
        l1 = Proximal(penalty.kink, previous, kappas, damped, ceiling)
    return problem.smoothed(loss, l1)
