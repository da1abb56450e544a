"""Noticing that the best classifier ignores its features."""

from dataclasses import replace

import numpy as np
from scipy.special import entr

from .._problem.convex.constant import constant_problem
from .._problem.convex.linear import LinearProblem
from .._utils.typing import Floats
from ._convex.solvers import Automatic
from ._monitor import Result, Settings

# The constant problem is tiny, so it is solved to round-off.
_TOL = 1e-13
# One class's score must lead by this much to have the larger probability in float64.
_LEAD = 4e-14


def constant_if_optimal(problem: LinearProblem, result: Result) -> Result:
    """Swap the model for the best constant one, if the bound proves that one."""
    assert result.bound is not None
    params = np.zeros(problem.shape)
    if problem.within_limits(params).any():
        return result
    masses = problem.class_masses(problem.risk.mass)
    acceptable = max(result.bound.lower, 0) + result.target
    # No constant model has a mean loss, let alone a risk, below the entropy.
    if np.count_nonzero(masses) < 2 or entr(masses).sum() > acceptable:
        return result
    constant = constant_problem(problem)
    best = Automatic()._minimize(constant, None, Settings(_TOL)).params
    favored = best.copy()
    favored[:, -1] = _favoring(best[:, -1], int(masses.argmax())) * problem.intercept
    for candidate in favored, best:
        objective = constant.objective(constant.at(candidate))
        if objective <= acceptable:
            params[:, -1] = candidate[:, -1]
            proven = replace(result, converged=True, constant=True)
            return replace(proven, params=params, objective=objective)
    return result


def _favoring(intercepts: Floats, heaviest: int) -> Floats:
    """Break a tie between the classes in favour of the heaviest."""
    if len(intercepts) == 1:
        sign = 1 if heaviest else -1
        return sign * np.maximum(sign * intercepts, _LEAD)
    intercepts = intercepts.copy()
    others = np.delete(intercepts, heaviest).max()
    intercepts[heaviest] = max(intercepts[heaviest], others + _LEAD)
    return intercepts
