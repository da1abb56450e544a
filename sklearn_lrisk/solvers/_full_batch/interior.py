"""A primal-dual interior-point method, for the superquantile.

With ``cap = mass / (1 - q)``, the problem is that of Rockafellar and Uryasev::

    minimise  level + cap @ excess + penalty
    where     slack = level + excess - losses >= 0,  excess >= 0

The multipliers of ``slack`` are the risk weights, and those of ``excess`` their
``room = cap - weights``. A model with many parameters ties as many losses at the level.
The method of multipliers finds those rows a few at a time, while this one needs about
15 Hessians whatever their number.

The steps are Mehrotra's. See Nocedal and Wright, "Numerical Optimization", 2006,
section 14.2.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._problem.certificate import Certifier
from ..._problem.envelope import Envelope, loss_scale
from ..._problem.hessian import hessian_with, hessian_work
from ..._problem.linear import LinearProblem, Point
from ..._problem.newton_system import newton_system
from ..._risks.base import OuterProducts, RiskCurvature
from ..._utils.typing import Floats
from .._monitor import Monitor, Start
from .line_search import longest_step

# It pays with this many parameters for each row, and for each row of the tail, once a
# Hessian is this much work.
_MIN_SHARE, _MIN_TAIL_SHARE, _MIN_WORK = 0.01, 0.2, 1e7
_MAX_STEPS = 50
# A step goes this share of the way to the boundary. A shorter one than this is a stall.
_TO_BOUNDARY, _STALL = 0.99, 1e-3
_PASSES_PER_STEP = 3
# The path is left at this share of the objective, before round-off bends it.
_LEAST_GAP = 1e-10
# A stiffness, in units of the mean loss, that does no more than project the weights.
_RIGID = 1e6
# A row is light if its weight, as it responds, is below this share of its mass. Light
# rows may hold this share of the curvature along a direction.
_NEGLIGIBLE = 0.2
_LEFT_OUT = 0.1
# A weight is at most 1, so this cap never binds.
_NO_CAP = 2.0


class _Variables(NamedTuple):
    """The positive variables of the rows that have mass, or a change in them."""

    weights: Floats
    slack: Floats
    room: Floats
    excess: Floats

    @property
    def gap(self) -> float:
        """The sum of the complementary products."""
        return float(self.weights @ self.slack + self.room @ self.excess)

    def reach(self, change: "_Variables") -> float:
        """Return the length at which the first of them would become 0."""
        rates = (float((-step / v).max()) for v, step in zip(self, change, strict=True))
        return 1 / max(*rates, 1e-3)

    def moved(self, change: "_Variables", length: float) -> "_Variables":
        """Return them after a step."""
        return _Variables(*(v + length * s for v, s in zip(self, change, strict=True)))


def suits_interior(problem: LinearProblem) -> bool:
    """Return whether the problem is smooth, but for a tail that can tie many rows."""
    risk = problem.risk
    flat = risk.is_averse and risk.shape.flat and risk.smoothing == 0
    least = max(_MIN_SHARE, _MIN_TAIL_SHARE * (1 - risk.shape.start))
    return (
        flat
        and risk.groups is None
        and not problem.has_kinks
        and risk.share_of_units(problem.n_params) >= least
        and hessian_work(problem) >= _MIN_WORK
    )


def follow_path(
    problem: LinearProblem, point: Point, certifier: Certifier, monitor: Monitor
) -> Start:
    """Iterate from a point until the run ends or the path stalls.

    Return the best iterate, from which the method of multipliers can go on.
    """
    path, best = _CentralPath(problem, point), Start(point.params)
    monitor.offer(point.params, problem.objective(point))
    while not monitor.done and monitor.n_iter < _MAX_STEPS and path.step():
        point, objective = path.point, problem.objective(path.point)
        # Only weights that are exactly feasible give a bound.
        envelope = Envelope(problem, path.weights, _RIGID * loss_scale(problem, point))
        weights = envelope.at(point).weighing.weights
        if objective <= monitor.objective:
            best = Start(point.params, weights)
        monitor.offer(point.params, objective)
        if monitor.objective - problem.lagrangian(point, weights) <= monitor.target:
            monitor.offer_bound(certifier.bound(point, weights))
            monitor.converged = monitor.certified
        monitor.passes += _PASSES_PER_STEP
        monitor.record(
            point.params, objective, partial(certifier.bound, point, weights)
        )
        if path.gap <= _LEAST_GAP * objective + problem.floor:
            break
    return best


class _CentralPath:
    """The iterates. The level is eliminated, along with the weights' sum."""

    def __init__(self, problem: LinearProblem, point: Point) -> None:
        self._problem, risk = problem, problem.risk
        self._rows = np.flatnonzero(risk.mass)
        mass = risk.mass[self._rows]
        self.point = point
        cap = mass / np.maximum(1 - risk.shape.start, mass / _NO_CAP)
        level = risk.quantile(self.point.losses, risk.shape.start)
        above = self.point.losses[self._rows] - level
        scale, room = loss_scale(problem, self.point), cap - mass
        # All products start alike, whatever the masses.
        slack = np.maximum(-above, 0) + scale / (len(mass) * mass)
        excess = np.maximum(above, 0) + scale / (len(mass) * room)
        self._negligible = _NEGLIGIBLE
        self._variables = _Variables(mass, slack, room, excess)

    @property
    def weights(self) -> Floats:
        """The risk weights of all rows."""
        return self._spread(self._variables.weights)

    @property
    def gap(self) -> float:
        """What the duality gap would be, if the constraints held."""
        return self._variables.gap

    def step(self) -> bool:
        """Predict, correct and move. Return False if there is no way to go."""
        now, point = self._variables, self.point
        products = now.weights * now.slack, now.room * now.excess
        guess = self._predict(-products[0], -products[1])
        reach = min(now.reach(guess), 1)
        aim = (now.moved(guess, reach).gap / now.gap) ** 3 * now.gap
        aim /= 2 * len(self._rows)
        direction, raw, change = self._direction(
            aim - products[0] - guess.weights * guess.slack,
            aim - products[1] - guess.room * guess.excess,
        )
        length = min(_TO_BOUNDARY * now.reach(change), longest_step(self._problem, raw))
        if not length >= _STALL:
            return False
        self._variables = now.moved(change, length)
        self.point = self._problem.at(
            point.params + length * direction, point.raw + length * raw
        )
        return True

    def _predict(self, for_slack: Floats, for_excess: Floats) -> _Variables:
        """Factorise the Hessian, in which all rows form one pool, and take a direction.

        Light rows are left out, until a direction shows that they matter.
        """
        problem, point, now = self._problem, self.point, self._variables
        self._response = 1 / (now.slack / now.weights + now.excess / now.room)
        own, weights = self._spread(self._response), self.weights
        light = weights + own * point.losses < self._negligible * problem.risk.mass
        kept = own * ~light
        pool = OuterProducts(
            -1, kept / np.sqrt(kept.sum()), np.zeros(len(own), np.intc), 1
        )
        matrix = hessian_with(
            problem, point, weights * ~light, RiskCurvature(kept, [pool])
        )
        self._system = newton_system(problem, point.params, matrix)
        _, raw, change = self._direction(for_slack, for_excess)
        curvatures = weights * np.vecdot(raw, problem.curvature_times(point, raw))
        curvatures += own * np.vecdot(raw, point.gradients) ** 2
        if curvatures[light].sum() > _LEFT_OUT * curvatures.sum():
            self._negligible = 0.0
            return self._predict(for_slack, for_excess)
        return change

    def _direction(
        self, for_slack: Floats, for_excess: Floats
    ) -> tuple[Floats, Floats, _Variables]:
        """Return the Newton step that changes the two products by these amounts.

        That is the change in the parameters, the raw predictions and the variables.
        """
        problem, point, now = self._problem, self.point, self._variables
        rows = self._rows
        residual = point.losses[rows] + now.slack - now.excess
        drift = self._respond(
            residual + for_slack / now.weights - for_excess / now.room
        )
        gradient = problem.gradient(point, self._spread(now.weights + drift))
        direction = -self._system.solve(gradient)
        raw = problem.design.matmul(direction)
        weights = drift + self._respond(np.vecdot(point.gradients, raw)[rows])
        slack = (for_slack - now.slack * weights) / now.weights
        excess = (for_excess + now.excess * weights) / now.room
        return direction, raw, _Variables(weights, slack, -weights, excess)

    def _respond(self, change: Floats) -> Floats:
        """Return how the weights follow a change in the losses, at a fixed sum."""
        return self._response * (change - np.average(change, weights=self._response))

    def _spread(self, values: Floats) -> Floats:
        whole = np.zeros(len(self.point.losses))
        whole[self._rows] = values
        return whole
