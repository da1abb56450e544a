"""The semismooth Newton method: ``direction = -solve(generalised Hessian, gradient)``.

See Qi and Sun, "A nonsmooth version of Newton's method", 1993.
"""

from typing import NamedTuple

from ..._problem.certificate import Certifier
from ..._problem.envelope import State
from ..._problem.hessian import Hessian, hessian
from ..._problem.linear import LinearProblem
from ..._problem.newton_system import newton_system
from ..._utils.typing import Floats
from .._monitor import Start
from .descent import Descent, SmoothDescent
from .multipliers import MultiplierLoop


class _Tuning(NamedTuple):
    # A step whose Hessian takes fewer nanoseconds than this is as good as free.
    negligible_cost: float = 5e5
    # The largest share of the previous Hessian in the next.
    memory: float = 0.8


_TUNING = _Tuning()


def remember(hessian: Hessian, previous: Hessian | None, length: float) -> None:
    """Blend in the previous Hessian, the more so the shorter its step was.

    A short step means that losses keep tying and coming apart. A Hessian sees only the
    present ties, and the previous one adds those that are about to return.
    """
    if previous is not None and length < 1:
        hessian.blend(previous, _TUNING.memory * (1 - length))


class NewtonDescent(SmoothDescent):
    """Newton steps, with a nearly exact search since a Hessian costs far more."""

    passes_per_step = 2
    wolfe = 0.1
    _hessian: Hessian | None = None  # of the previous step

    def direction(
        self, problem: LinearProblem, state: State, gradient: Floats
    ) -> Floats:
        current = hessian(problem, state.point, state.ranking)
        remember(current, self._hessian, self.last_length)
        self._hessian = current
        return -newton_system(problem, state.point.params, current).solve(gradient)

    def forget(self) -> None:
        """A Hessian is built anew for each step anyway."""


class NewtonLoop(MultiplierLoop):
    """The method of multipliers with Newton steps."""

    max_iter = 1000
    inner_tolerance = 0.1
    few_steps = 4

    def _tools(
        self, problem: LinearProblem, start: Start | None
    ) -> tuple[Descent, Certifier]:
        return NewtonDescent(), Certifier(problem, exact=True)

    def _cost_of_step(self) -> float:
        return self._size.newton_step

    def _remainder(self, decrement: float) -> float:
        # After a full Newton step, next to nothing is left to gain. If another step is
        # very cheap, it is still taken, because it makes the coefficients accurate.
        problem = self._problem
        free = self._size.arithmetic < _TUNING.negligible_cost
        polish = 0.5 if free and not problem.is_quadratic else 0.0
        return max(polish, 1 - self._descent.last_length) * decrement
