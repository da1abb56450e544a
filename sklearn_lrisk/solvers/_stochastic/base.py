"""What the stochastic solvers share: judging an epoch, and the final bound."""

from typing import Any

import numpy as np

from ..._problem.certificate import Bound, Certifier
from ..._problem.clustering import ClusterProblem
from ..._problem.linear import LinearProblem
from ..._utils.parameters import check_number
from ..._utils.typing import Floats
from .._base import LinearSolver

# A run that ends above this multiple of a trivial model's objective has diverged.
_DIVERGED = 1e3
# In mid-run a decaying step may still bring it back, unless it passes this multiple.
_HOPELESS = 1e100
# Beyond this multiple, an automatic step goes back to the best model.
RUNAWAY = 10
# Newton steps that tighten the bound from a stochastic solver's model.
_BOUND_STEPS = 10


class StochasticSolver(LinearSolver):
    """A solver that steps on a few rows at a time."""

    _draws_rows = True
    _advice = "Raise max_iter or tol, or use solver='auto', which converges faster."
    learning_rate: float | str

    def _check_params(self) -> None:
        check_number("learning_rate", self.learning_rate, 0, ends="()", also=["auto"])

    @property
    def _given_rate(self) -> float | None:
        """The user's learning rate, which applies to the data as passed."""
        return None if self.learning_rate == "auto" else float(self.learning_rate)

    @property
    def _chooses_model(self) -> bool:
        return self._given_rate is None

    @property
    def _adapts_steps(self) -> bool:
        """Whether it scales the features and chooses its own step sizes."""
        return self._given_rate is None

    def _check_progress(self, objective: float, baseline: float, final: bool) -> None:
        """Raise if the user's learning rate has made the run diverge."""
        if not objective <= (_DIVERGED if final else _HOPELESS) * baseline + 1e-20:
            raise ValueError(
                f"{self!r} diverged: the objective went from {baseline:.3g} to "
                f"{objective:.3g}. Lower learning_rate, standardise the data, or use "
                "learning_rate='auto'."
            )


def evaluate(
    problem: LinearProblem | ClusterProblem, params: Floats
) -> tuple[Any, float]:
    """Return the point and the objective, which is infinite after an overflow."""
    if not np.abs(params).max() < 1e150:
        return None, np.inf
    point: Any = problem.at(params)
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isnan(point.losses.sum()):
            return None, np.inf
        objective = problem.objective(point)
    return point, objective if objective < np.inf else np.inf


def bound_at(
    problem: LinearProblem, params: Floats, weights: Floats | None = None
) -> Bound:
    """Return a lower bound from a model that may be far from the optimum."""
    point = problem.at(params)
    if weights is None:
        weights = problem.risk.weigh(point.losses).weights
    return Certifier(problem).bound(point, weights, n_steps=_BOUND_STEPS)
