"""A whole fit of a linear model, with any solver."""

from dataclasses import replace

from .._problem.convex.linear import LinearProblem
from .._problem.restating.rounding import as_stored, cancels
from ._base import LinearSolver
from ._constant_classifier import constant_if_optimal
from ._monitor import Result, Settings, Start
from ._nonconvex.trimmed_starts import minimize_trimmed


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
    # After a change of basis, meeting the constraints again can move the model.
    moved = result.collinear and problem.penalty.has_constraints
    if moved or cancels(problem, result.params):
        result = _after_rounding(problem, result)
    if problem.loss._has_classes and problem.risk.is_averse and solver._chooses_model:
        result = constant_if_optimal(problem, result)
    return result


def _after_rounding(problem: LinearProblem, result: Result) -> Result:
    """Return the result with the stored model's objective, which may miss ``tol``."""
    objective = problem.objective(as_stored(problem, result.params))
    rounded = replace(result, objective=objective)
    matters = result.certified or objective - result.objective > rounded.target
    if matters and not rounded.certified:
        return replace(rounded, converged=False, collinear=True)
    return rounded
