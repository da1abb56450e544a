"""A whole fit of a linear model, with any solver."""

from dataclasses import replace

from .._problem.linear import LinearProblem
from .._problem.rounding import as_stored, cancels
from .._risks.rows import RowRisk
from .._utils.typing import Mask
from ._base import LinearSolver
from ._constant import constant_if_optimal
from ._monitor import Result, Settings, Start
from ._trimmed.level import at_level, share_of
from ._trimmed.search import minimize_trimmed


def fit_linear(
    solver: LinearSolver,
    problem: LinearProblem,
    start: Start | None,
    n_init: int | None,
    settings: Settings,
) -> Result:
    """Minimise, and judge the model as the user will get it."""
    if problem.risk.convex:
        result = solver._minimize(problem, start, settings)
    else:
        result = minimize_trimmed(solver, problem, start, n_init, settings)
    if cancels(problem, result.params):
        result = _after_rounding(problem, result, settings.tol)
    if problem.loss._has_classes and problem.risk.is_averse and solver._chooses_model:
        result = constant_if_optimal(problem, result, settings.tol)
    return result


def fit_on_inliers(
    solver: LinearSolver, problem: LinearProblem, kept: Mask, settings: Settings
) -> tuple[LinearProblem, Result]:
    """Fit the kept rows alone. Also return the problem that trims their complement."""
    trimmed = at_level(problem, share_of(problem, kept))
    settings.announce(f"Keeping {trimmed.risk.kept_share:.1%} of the rows")
    risk = RowRisk("uniform", problem.risk.mass * kept)
    # The outliers must not set the columns' scales.
    mean, variance = problem.design.mean_and_variance(risk.mass)
    inliers = replace(problem, risk=risk, mean=mean, variance=variance)
    return trimmed, fit_linear(solver, inliers, None, 1, settings)


def _after_rounding(problem: LinearProblem, result: Result, tol: float) -> Result:
    """Return the result with the stored model's objective, which may miss ``tol``."""
    objective = problem.objective(as_stored(problem, result.params))
    rounded = replace(result, objective=objective)
    spoilt = result.meets(tol) or objective - result.objective > rounded.target(tol)
    if spoilt and not rounded.meets(tol):
        return replace(rounded, converged=False, collinear=True)
    return rounded
