"""``Truncated("auto")`` in a linear model: find the inliers, then fit them alone."""

from abc import abstractmethod

from .._problem.linear import LinearProblem
from .._utils.typing import Mask
from ..solvers._base import LinearSolver, Solver
from ..solvers._linear_fit import fit_on_inliers
from ..solvers._monitor import Result, Settings, Start
from ._base import LinearModel, Task


class AutomaticLinearModel(LinearModel):
    """A linear model that can find out which rows to trim."""

    @abstractmethod
    def _find_inliers(self, problem: LinearProblem, settings: Settings) -> Mask:
        """Return the rows to keep, whatever the penalty is."""

    def _solve(
        self,
        solver: LinearSolver,
        problem: LinearProblem,
        start: Start | None,
        settings: Settings,
    ) -> tuple[LinearProblem, Result]:
        if not self._finds_level:
            return super()._solve(solver, problem, start, settings)
        self.inlier_mask_ = self._find_inliers(problem, settings)
        return fit_on_inliers(solver, problem, self.inlier_mask_, settings)

    def _store(
        self, task: Task, problem: LinearProblem, solver: Solver, result: Result
    ) -> None:
        if not self._finds_level:
            return super()._store(task, problem, solver, result)
        # The penalised model need not fit best the rows that were found without it.
        kept = self.inlier_mask_
        super()._store(task, problem, solver, result)
        weights = problem.risk.mass * kept
        self.inlier_mask_, self.risk_weights_ = kept, weights / weights.sum()
