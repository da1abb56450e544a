"""The proximal Newton method, for a smooth loss with an L1 penalty or bounds.

A step minimises a quadratic model of the risk plus the exact penalty. The model holds
only the coefficients in use and those whose gradients nearly free them, as in
Tibshirani and others, "Strong rules for discarding predictors in lasso-type problems",
2012. Each step checks all the others.
"""

import numpy as np

from ..._problem.convex.envelope import Envelope, State
from ..._problem.convex.linear import LinearProblem
from ..._problem.convex.sparse_model import SparseModel
from ..._utils.typing import ROUND_OFF, Floats, Indices
from .line_search import backtrack
from .newton import NewtonDescent
from .plan import fits_in_memory

# A coefficient at 0 is a candidate if its gradient is this share of its L1 penalty.
_NEARLY_FREE = 0.8
_CANDIDATES = 30  # a model takes this many of them; more would mostly stay at 0
_GROWTH = 0.5  # it takes this many more for each coefficient in use
_FORCING = 0.01  # the model is inexact, so it is minimised to this share of its slope


class ProximalDescent(NewtonDescent):
    """Steps to the minimiser of a sparse quadratic model."""

    passes_per_step = 1
    keeps_kinks = True

    def __init__(self, problem: LinearProblem) -> None:
        super().__init__(problem)
        if problem.penalty.sparsifies:
            # A proof from gradients alone needs a model that is nearer the optimum.
            self.has_hessian, self._share_left = False, 0.1

    def step(
        self, envelope: Envelope, state: State, gradient: Floats
    ) -> tuple[State, float]:
        problem, params, size = envelope.problem, state.point.params, self._size
        gradient = gradient - problem.penalty_gradient(params)
        urgency = np.full(params.shape, np.inf)
        urgency[:, :-1] = problem.penalty.urgency(params[:, :-1], -gradient[:, :-1])
        coordinates = _screen(urgency.ravel())
        if not fits_in_memory(len(coordinates)):
            self.cost = np.inf  # which hands the fit to the next method
            return state, 0.0
        model = SparseModel.at(problem, state, coordinates)
        self.cost = size.gradient_step + size.model(len(coordinates))
        # A slope below this is round-off.
        noise = ROUND_OFF * np.sqrt(abs(state.value) * model.matrix.diagonal().max())
        goal, work = model.minimizer(problem.penalty, params, gradient, noise, _FORCING)
        self.cost += size.of_multiplications(work)
        promise = problem.penalty_at(params) - problem.penalty_at(goal)
        promise -= float(np.vdot(gradient, goal - params))
        state, self.length = backtrack(envelope, state, goal, promise)
        return state, max(promise, 0.0) / 2 if self.length else 0.0


def _screen(urgency: Floats) -> Indices:
    """Return the flat indices of the parameters that a new model should hold."""
    chosen = np.flatnonzero(urgency > _NEARLY_FREE)
    limit = _CANDIDATES + int((1 + _GROWTH) * np.count_nonzero(urgency == np.inf))
    return np.sort(chosen[np.argsort(-urgency[chosen])[:limit]])
