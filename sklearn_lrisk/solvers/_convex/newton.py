"""The semismooth Newton method: ``direction = -solve(generalised Hessian, gradient)``.

See Qi and Sun, "A nonsmooth version of Newton's method", 1993.
"""

import numpy as np

from ..._problem.convex.costs import Size
from ..._problem.convex.envelope import Envelope, State
from ..._problem.convex.hessian import Hessian, hessian, hessian_with
from ..._problem.convex.linear import LinearProblem, Point
from ..._problem.convex.newton_system import newton_system
from ..._utils.typing import Floats
from .descent import Descent
from .line_search import line_search

_WOLFE = 0.1  # the search is nearly exact, since a Hessian costs far more than a trial
_MEMORY = 0.8  # the largest share of the previous Hessian in the next
_FREE = 5e5  # a step whose Hessian takes fewer nanoseconds than this is as good as free


def remember(current: Hessian, previous: Hessian | None, length: float) -> None:
    """Blend in the previous Hessian, the more so the shorter its step was.

    A short step means that losses keep tying and coming apart. A Hessian sees only the
    present ties, and the previous one adds those that are about to return.
    """
    if previous is not None and length < 1:
        current.blend(previous, _MEMORY * (1 - length))


def fixed_weight_fit(problem: LinearProblem, point: Point, weights: Floats) -> Floats:
    """Return the minimiser of a quadratic problem under fixed weights of the rows."""
    curvature = hessian_with(problem, point, weights, None)
    system = newton_system(problem, point.params, curvature)
    return point.params - system.solve(problem.gradient(point, weights))


class NewtonDescent(Descent):
    """Newton steps."""

    max_iter = 1000
    inner_tolerance = 0.1
    few_steps = 4
    passes_per_step = 2
    has_hessian = True

    def __init__(self, problem: LinearProblem) -> None:
        self._size = Size.of(problem)
        self.cost = self._size.newton_step
        # After a full step, next to nothing is left to gain. If another step is very
        # cheap, it is still taken, because it makes the coefficients accurate.
        polishes = self._size.arithmetic < _FREE and not problem.is_quadratic
        self._share_left = 0.5 if polishes else 0.0
        self._hessian: Hessian | None = None  # of the previous step

    def step(
        self, envelope: Envelope, state: State, gradient: Floats
    ) -> tuple[State, float]:
        problem, params = envelope.problem, state.point.params
        current = hessian(problem, state.point, state.ranking)
        remember(current, self._hessian, self.length)
        self._hessian = current
        direction = -newton_system(problem, params, current).solve(gradient)
        slope = float(np.vdot(gradient, direction))
        state, self.length = line_search(envelope, state, direction, slope, _WOLFE)
        return state, -slope / 2 if self.length else 0.0

    def remainder(self, decrement: float) -> float:
        return max(self._share_left, 1 - self.length) * decrement
