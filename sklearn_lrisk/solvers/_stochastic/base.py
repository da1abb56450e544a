"""What the stochastic solvers share: the learning rate, and what they support."""

import numpy as np

from ..._clustering.models.kmeans import ClusterProblem
from ..._problem.convex.linear import LinearProblem
from ..._utils.parameters import check_number
from ..._utils.typing import LARGE
from .._base import USE_FULL_BATCH, LinearSolver

# A run that ends above this multiple of a trivial model's objective has diverged.
# In mid-run, a decaying step may still bring it back.
_DIVERGED = 1e3


class StochasticSolver(LinearSolver):
    """A solver that steps on a few rows at a time."""

    _needs_bounded_curvature = False
    _advice = "Raise max_iter or tol, or use solver='auto', which converges faster."
    learning_rate: float | str

    def _check_params(self) -> None:
        check_number("learning_rate", self.learning_rate, 0, ends="()", also=["auto"])

    def _check_support(self, problem: LinearProblem | ClusterProblem) -> None:
        if not problem.design.in_memory:
            raise ValueError(
                f"{self!r} draws single rows, so it cannot run on a Dask array. Call "
                "fit with the default solver, or partial_fit on each computed block."
            )
        if problem.risk.groups is not None:
            raise ValueError(
                f"{self!r} ranks single rows, so it cannot minimise a risk over groups "
                f"or classes. {USE_FULL_BATCH}"
            )
        if isinstance(problem, LinearProblem) and (option := self._refuses(problem)):
            raise ValueError(f"{self!r} does not support {option}. {USE_FULL_BATCH}")

    def _refuses(self, problem: LinearProblem) -> str | None:
        """Return the option that the compiled steps cannot handle, if there is one."""
        loss, penalty = problem.loss, problem.penalty
        is_unbounded = loss._curvature_bound == np.inf
        if loss._kind is None or (self._needs_bounded_curvature and is_unbounded):
            return f"loss={loss!r}"
        if penalty.limits is not None:
            return "positive, bounds or constraints"
        if not penalty.rotation_invariant:
            return "l1_ratio > 0" if penalty.lasso else "penalty_factor"
        return None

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
        if not objective <= (_DIVERGED if final else LARGE) * baseline + 1e-20:
            raise ValueError(
                f"{self!r} diverged: the objective went from {baseline:.3g} to "
                f"{objective:.3g}. Lower learning_rate, standardise the data, or use "
                "learning_rate='auto'."
            )
