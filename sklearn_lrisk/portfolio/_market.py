"""A portfolio's problem, stated as a regression of the change in its weights."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint
from sklearn.base import clone

from .._problem.convex.linear import LinearProblem
from .._problem.convex.recession import UnboundedError
from .._risks.row_risk import RowRisk
from .._utils.typing import Floats
from ..linear_model import SpectralRiskRegressor
from ..linear_model._rules import InfeasibleError
from ..solvers._base import LinearSolver
from ..solvers._monitor import Result, Settings, Start

_CLOSER = 1e-4  # the solver aims at this share of tol


class Engine(SpectralRiskRegressor):
    """A regressor that goes on past ``tol``, as far as round-off lets it.

    The risk is flat near its minimum, so the weights have fewer right digits than it.
    """

    def _minimize(
        self,
        solver: LinearSolver,
        problem: LinearProblem,
        start: Start | None,
        settings: Settings,
    ) -> Result:
        closer = replace(settings, tol=_CLOSER * settings.tol)
        result = replace(
            super()._minimize(solver, problem, start, closer), tol=self.tol
        )
        return replace(result, converged=result.certified)


class Holding(NamedTuple):
    """Weights, with what the fit that found them has shown."""

    weights: Floats
    risk_weights: Floats
    gap: float
    n_iter: int


@dataclass(frozen=True)
class Market:
    """The returns, the rules and the costs. Each fit starts from the one before."""

    returns: Floats
    benchmark: Floats
    risk: RowRisk
    bounds: Floats  # the lower ones, and the upper ones
    rules: LinearConstraint
    previous: Floats
    costs: Floats
    regressor: Engine
    size: float  # of a position that takes the whole budget, be that 1 or money

    @cached_property
    def means(self) -> Floats:
        """Each asset's mean return."""
        return self.risk.mass @ self.returns

    @property
    def return_unit(self) -> float:
        """The size of a portfolio's mean return."""
        return self.size * float(np.abs(self.means).max())

    def risk_of(self, weights: Floats) -> float:
        """Return the risk of falling short of the benchmark."""
        return self.risk.value(self.benchmark - self.returns @ weights)

    def cost_of(self, weights: Floats) -> float:
        """Return what it costs to trade to these weights."""
        return float(self.costs @ np.abs(weights - self.previous))

    def net_return(self, weights: Floats) -> float:
        """Return the mean return, less that cost."""
        return float(self.means @ weights) - self.cost_of(weights)

    def safest(self, least_return: float = -np.inf) -> Holding:
        """Return the least risk plus cost, at this mean return or more."""
        floor = self.means, least_return - float(self.means @ self.previous)
        try:
            return self._fit(
                self.regressor, self.returns, self.benchmark, self.risk, floor
            )
        except UnboundedError as error:
            raise ValueError(
                "The risk has no lower bound, since some mix of positions gains even "
                "in its worst periods. Give bounds and a budget, or more periods."
            ) from error

    def richest(self) -> Floats | None:
        """Return the weights of the greatest net return, unless it has no limit."""
        model = clone(self.regressor).set_params(spectrum="worst", verbose=0)
        model.set_params(solver="auto", tol=1e-6, max_iter=None)
        floor, one = (self.means, -np.inf), RowRisk("worst", np.ones(1))
        try:
            return self._fit(model, self.means[None], np.zeros(1), one, floor).weights
        except UnboundedError:
            return None

    def safest_net(self, least_return: float) -> Holding:
        """Return the least risk alone, at this net return or more.

        The net return is linear once buying and selling are features of their own.
        """
        if not self.costs.any():
            return self.safest(least_return)
        lower, upper = self.bounds - self.previous
        held = self.rules.A @ self.previous
        gains = np.r_[self.means - self.costs, -self.means - self.costs]
        trades = Market(
            np.c_[self.returns, -self.returns],
            self.benchmark - self.returns @ self.previous,
            self.risk,
            np.maximum([np.r_[lower, -upper], np.r_[upper, -lower]], 0),
            LinearConstraint(
                np.vstack([np.c_[self.rules.A, -self.rules.A], gains]),
                np.r_[self.rules.lb - held, least_return - self.means @ self.previous],
                np.r_[self.rules.ub - held, np.inf],
            ),
            0 * gains,
            0 * gains,
            self.regressor,
            self.size,
        ).safest()
        bought, sold = np.split(trades.weights, 2)
        return trades._replace(
            weights=(self.previous + bought - sold).clip(*self.bounds)
        )

    def _fit(
        self,
        model: Engine,
        X: Floats,
        y: Floats,
        risk: RowRisk,
        floor: tuple[Floats, float],
    ) -> Holding:
        # Costs are an L1 penalty on the change, and the rows' masses sum to 1.
        rules, held = self.rules, self.rules.A @ self.previous
        model.set_params(
            alpha=float(self.costs.any()),
            penalty_factor=self.costs if self.costs.any() else None,
            bounds=Bounds(*(self.bounds - self.previous)),
            constraints=[
                LinearConstraint(rules.A, rules.lb - held, rules.ub - held),
                LinearConstraint(*floor),
            ],
        )
        try:
            model.fit(X, y - X @ self.previous, risk.mass)
        except InfeasibleError as error:
            raise ValueError(
                "The rules cannot all hold: no weights meet the bounds, the budget and "
                "any constraints. Drop or widen some of them."
            ) from error
        weights = (self.previous + model.coef_).clip(*self.bounds)
        return Holding(weights, model.risk_weights_, model.dual_gap_, model.n_iter_)
