"""Concentration steps for a linear model under a falling spectrum."""

from dataclasses import replace

import numpy as np

from ..._problem.convex.envelope import Envelope
from ..._problem.convex.linear import LinearProblem, Point
from ..._risks.row_risk import RowRisk
from ..._utils.typing import ROUND_OFF, Floats
from .._convex.lbfgs import QuasiNewtonDescent
from .._convex.newton import NewtonDescent, fixed_weight_fit
from .._convex.plan import STEPS_TO_REFIT, Method, refits_with_hessians
from .._convex.solvers import FullBatchSolver
from .._monitor import Settings, Start
from .concentration import Family, Ranked
from .fast_lts import TOL

# A subset's fit ends when a step promises this share of what the first one did.
_SUBSET_TOL = 1e-4
# A subset's fit starts far away, so it gets this many times the steps of a refit.
_SUBSET_EFFORT = 4
# One step of L-BFGS can gain little by chance, so progress is judged on this many.
_STEPS_BETWEEN_CHECKS = 8


class LinearModels(Family):
    """The linear models of one problem, as a full-batch solver refits them."""

    max_iter = 1000

    def __init__(self, problem: LinearProblem, solver: FullBatchSolver) -> None:
        self._problem, self._solver = problem, solver
        self.risk, self.floor = problem.risk, problem.floor
        # L-BFGS keeps its memory from one refit to the next.
        self._lbfgs = None
        self.method: str | None = Method.NEWTON  # of the last refit
        if not (problem.has_kinks or refits_with_hessians(problem, solver._methods)):
            self._lbfgs, self.method = QuasiNewtonDescent(problem), Method.LBFGS

    def at(self, params: Floats, near: Ranked | None) -> Point:
        return self._problem.at(params)

    def penalty(self, params: Floats) -> float:
        return self._problem.penalty_at(params)

    def has_settled(self, before: Ranked, now: Ranked, tol: float) -> bool:
        enough = max(tol * now.objective, self.floor) + ROUND_OFF * before.objective
        return before.objective - now.objective <= enough

    def refit(self, now: Ranked, weights: Floats) -> Floats:
        problem, point = self._problem, now.point
        if self._lbfgs is None:
            return self.fit_subset(point, weights, effort=1)
        for _ in range(_STEPS_BETWEEN_CHECKS):
            envelope = Envelope(problem, weights, np.inf)
            gradient = problem.gradient(point, weights)
            point = self._lbfgs.step(envelope, envelope.at(point), gradient)[0].point
            # Ranking is cheap beside a step, so each step gets fresh weights.
            weights = self.risk.weigh(point.losses).weights
        self.passes += _STEPS_BETWEEN_CHECKS
        return point.params

    def fit_subset(
        self, point: Point, weights: Floats, effort: int = _SUBSET_EFFORT
    ) -> Floats:
        """Return about the best model under fixed weights, starting from a point."""
        problem, newton = self._problem, self._lbfgs is None
        if problem.has_kinks:
            # One step cannot find the rows that end at a kink, so this is a whole fit.
            mean = replace(problem, risk=RowRisk("uniform", weights))
            start, settings = Start(point.params), Settings(TOL)
            result = self._solver._minimize(mean, start, settings)
            self.passes += int(result.history["passes"][-1])
            self.method = result.method
            return result.params
        if newton and problem.is_quadratic:
            # One solve is exact, and reads no trimmed row, whose loss may overflow.
            self.passes += NewtonDescent.passes_per_step
            return fixed_weight_fit(problem, point, weights)
        descent = NewtonDescent(problem) if newton else QuasiNewtonDescent(problem)
        n_steps = 1 if newton else STEPS_TO_REFIT
        envelope = Envelope(problem, weights, np.inf)
        state, first = envelope.at(point), 0.0
        for _ in range(n_steps if problem.is_quadratic else effort * n_steps):
            gradient = problem.gradient(state.point, weights)
            state, decrement = descent.step(envelope, state, gradient)
            self.passes += descent.passes_per_step
            first = first or decrement
            if decrement <= _SUBSET_TOL * first:
                break
        return state.point.params
