"""``Truncated("auto")`` in a linear model: find the inliers, then fit them alone."""

from abc import abstractmethod

from .._outliers.reweighting import Inliers
from .._problem.convex.linear import LinearProblem
from .._problem.trimming import keeping_share, share_of
from ..solvers._base import LinearSolver, Solver
from ..solvers._linear_fit import fit_linear
from ..solvers._monitor import Result, Settings, Start
from ._base import LinearModel, Task


class AutomaticLinearModel(LinearModel):
    """A linear model that can find out which rows to trim."""

    # A search sets this on the estimator that it fits last, to spare it the finding.
    _known_inliers: Inliers | None = None

    @abstractmethod
    def _find_inliers(
        self, task: Task, problem: LinearProblem, settings: Settings
    ) -> Inliers:
        """Return the rows to keep."""

    def _store_inliers(self, inliers: Inliers) -> None:
        self.inlier_mask_ = inliers.mask

    def _solve(
        self,
        task: Task,
        solver: LinearSolver,
        problem: LinearProblem,
        start: Start | None,
        settings: Settings,
    ) -> tuple[LinearProblem, Result]:
        if not self._finds_outliers:
            return super()._solve(task, solver, problem, start, settings)
        inliers = self._known_inliers or self._find_inliers(task, problem, settings)
        self._store_inliers(inliers)
        trimmed = keeping_share(problem, share_of(problem, inliers.mask))
        settings.announce(f"Keeping {trimmed.risk.kept_share:.1%} of the rows")
        kept = problem.mean_under(problem.risk.mass * inliers.mask)
        return trimmed, fit_linear(solver, kept, None, 1, settings)

    def _store(
        self, task: Task, problem: LinearProblem, solver: Solver, result: Result
    ) -> None:
        if not self._finds_outliers:
            return super()._store(task, problem, solver, result)
        # The penalised model need not fit best the rows that were found without it.
        kept = self.inlier_mask_
        super()._store(task, problem, solver, result)
        weights = problem.risk.mass * kept
        self.inlier_mask_, self.risk_weights_ = kept, weights / weights.sum()
