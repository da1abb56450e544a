"""The proximal Newton method, for a smooth loss with an L1 penalty or bounds.

A step minimises a quadratic model of the risk plus the exact penalty. The model holds
only the coefficients in use and those whose gradients nearly free them, as in
Tibshirani and others, "Strong rules for discarding predictors in lasso-type problems",
2012. Each step checks all the others.
"""

from typing import NamedTuple

import numpy as np

from ..._problem.certificate import Certifier
from ..._problem.costs import Size
from ..._problem.envelope import Envelope, State
from ..._problem.linear import LinearProblem
from ..._problem.sparse_model import SparseModel
from ..._utils.typing import ROUND_OFF, Floats, Indices
from .._monitor import Monitor, Start
from .descent import Descent
from .line_search import longest_step
from .newton import NewtonLoop
from .plan import fits_in_memory


class _Tuning(NamedTuple):
    # A coefficient at 0 is a candidate if its gradient is this share of its L1 penalty.
    nearly_free: float = 0.8
    candidates: int = 30  # a model takes this many of them; more would mostly stay at 0
    growth: float = 0.5  # it takes this many more for each coefficient in use
    # It takes all coefficients if their Hessian costs at most this many gradient steps.
    whole: float = 8.0
    forcing: float = 0.01  # an inexact model is minimised to this share of its gradient
    contraction: float = 0.05  # a Hessian is kept while the decrements fall this fast
    sufficient: float = 0.1  # Armijo's constant
    max_halvings: int = 30  # of a step, after which round-off hides any descent


_TUNING = _Tuning()


class ProximalDescent(Descent):
    """Steps to the minimiser of a sparse quadratic model, which several steps share."""

    passes_per_step = 1
    keeps_kinks = True

    def __init__(self, monitor: Monitor, size: Size, model: SparseModel | None) -> None:
        self._monitor, self._size, self.model = monitor, size, model
        self.cost = 0.0  # of the last step
        self._is_stale, self._decrement = False, np.inf

    def forget(self) -> None:
        self._decrement = np.inf

    def step(
        self, envelope: Envelope, state: State, gradient: Floats
    ) -> tuple[State, float]:
        problem, params = envelope.problem, state.point.params
        gradient = gradient - problem.penalty_gradient(params)
        exact = problem.is_least_squares
        urgency = np.full(params.shape, np.inf)
        urgency[:, :-1] = problem.penalty.urgency(params[:, :-1], -gradient[:, :-1])
        model, self.cost = self.model, self._size.gradient_step
        if model is None or self._is_stale or not model.holds(urgency > 1):
            coordinates = self._screen(urgency)
            if not fits_in_memory(len(coordinates)):
                self.cost = self._monitor.budget
                return state, 0.0
            model = self.model = SparseModel.at(problem, state, coordinates)
            self.cost += self._size.model(len(coordinates))
        # An error in the gradient adds about itself times the coefficients to the gap.
        lasso, monitor = problem.penalty.lasso, self._monitor
        norm = np.abs(params[:, :-1]).sum()
        if exact:
            norm = max(norm, monitor.objective / lasso) if lasso else np.inf
        enough = monitor.target / 10 / norm if norm else 0.0
        forcing = 0.0 if exact else _TUNING.forcing
        goal, work = model.minimizer(problem.penalty, params, gradient, enough, forcing)
        self.cost += Size.of_multiplications(work)
        promise = problem.penalty_at(params) - problem.penalty_at(goal)
        promise -= float(np.vdot(gradient, goal - params))
        state = self._backtrack(envelope, state, goal, promise)
        decrement = max(promise, 0.0) / 2 if self.last_length else 0.0
        slow = decrement > _TUNING.contraction * self._decrement
        cheap = self._size.model(len(model.coordinates)) <= self._size.gradient_step
        self._is_stale = not exact and (self.last_length < 1 or slow or cheap)
        self._decrement = decrement
        return state, decrement

    def _screen(self, urgency: Floats) -> Indices:
        """Return the flat indices of the parameters that a new model should hold."""
        urgency = urgency.ravel()
        if self._size.hessian <= _TUNING.whole * self._size.gradient_step:
            return np.arange(len(urgency))
        chosen = np.flatnonzero(urgency > _TUNING.nearly_free)
        n_used = np.count_nonzero(urgency[chosen] == np.inf)
        limit = _TUNING.candidates + int((1 + _TUNING.growth) * n_used)
        if len(chosen) > limit:
            chosen = np.sort(chosen[np.argpartition(-urgency[chosen], limit)[:limit]])
        return chosen

    def _backtrack(
        self, envelope: Envelope, start: State, goal: Floats, promise: float
    ) -> State:
        """Step toward the goal. A longer step would lose the goal's exact zeros."""
        problem, origin = envelope.problem, start.point
        step = goal - origin.params
        change = problem.design.matmul(step)
        length, noise = longest_step(problem, change), ROUND_OFF * abs(start.value)
        for _ in range(_TUNING.max_halvings):
            params = goal if length == 1 else origin.params + length * step
            state = envelope.at(problem.at(params, origin.raw + length * change))
            if (
                state.value
                <= start.value - _TUNING.sufficient * length * promise + noise
            ):
                self.last_length = length
                return state
            length /= 2
        self.last_length = 0.0
        return start


class ProximalNewtonLoop(NewtonLoop):
    """The method of multipliers on the risk weights, with proximal Newton steps."""

    _descent: ProximalDescent

    def _tools(
        self, problem: LinearProblem, start: Start | None
    ) -> tuple[Descent, Certifier]:
        descent = ProximalDescent(
            self._monitor, self._size, start.model if start else None
        )
        return descent, Certifier(problem, exact=not problem.penalty.sparsifies)

    def _cost_of_step(self) -> float:
        return self._descent.cost

    def _remainder(self, decrement: float) -> float:
        penalty, duals = self._problem.penalty, self._penalty_duals()
        coef, of_step = self._state.point.params[:, :-1], super()._remainder(decrement)
        if not penalty.sparsifies:
            return of_step
        # The proof takes a Newton step in the features without a penalty. It scales the
        # others' duals down until they are feasible.
        unpenalized = penalty.unpenalized(coef.shape[1])
        duals[:, unpenalized] = 0
        scale = penalty.feasible_scale(duals, self._monitor.objective)
        shrinking = (1 - scale) ** 2 * self._monitor.objective
        gap = penalty.fenchel_gap(coef, scale * duals)
        return gap + shrinking + of_step * unpenalized.any()

    def _resume(self) -> Start:
        return super()._resume()._replace(model=self._descent.model)
