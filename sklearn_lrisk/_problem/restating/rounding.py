"""What it costs to store a linear model in float64."""

import numpy as np

from ..._utils.typing import EPS, Floats
from ..convex.linear import LinearProblem, Point
from ..design.base import View

# Predictions this many times smaller than their terms have lost digits that count.
_CANCELLATION = 1e3
# The error of a stored model's prediction, relative to its terms, with a margin.
_ERROR = 12 * EPS


def cancels(problem: LinearProblem, params: Floats) -> bool:
    """Return whether the model's predictions are small differences of large terms."""
    terms = _terms(problem, params, np.sqrt(problem.mean_squares))
    return bool(terms > _CANCELLATION * problem.unit)


def as_stored(problem: LinearProblem, params: Floats) -> Point:
    """Evaluate the model that a user gets, its rounding included."""
    model = problem.to_model(params)
    if len(params) == 1:
        params = problem.from_model(*model)
        return problem.at(params, problem.design.accurate_matmul(params))
    # What the classes' scores have in common can dwarf their differences, which alone
    # count. So the first class is subtracted, and so is the error of that subtraction.
    stored = np.column_stack(model)
    relative = stored - stored[0]
    part = relative - stored
    error = (stored - (relative - part)) - (stored[0] + part)
    design = problem.design.viewed(View(intercept=problem.intercept))
    raw = design.accurate_matmul(relative) + design.accurate_matmul(error)
    return problem.at(problem.from_model(*model), raw)


def exact_loss(problem: LinearProblem, params: Floats) -> float:
    """Return the loss up to which a row is fitted exactly, but for round-off."""
    if not problem.loss._of_residual:
        return 0.0
    error = _ERROR * _terms(problem, params, 0.0)
    return max(problem.floor, problem.loss._at_error(error))


def _terms(problem: LinearProblem, params: Floats, spread: Floats | float) -> float:
    terms = np.abs(params[:, :-1]) @ (np.abs(problem.design.center) + spread)
    return float(terms.max()) + abs(problem.offset)
