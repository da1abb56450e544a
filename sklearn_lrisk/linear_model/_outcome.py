"""Telling the user what a fit could not reach or prove."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._utils.typing import TINY
from .._utils.warn import Warned
from ..losses._base import Loss
from ..solvers._base import Solver
from ..solvers._monitor import Result

_COLLINEAR = (
    "The features are nearly collinear on the rows that count, or far from 0 for their "
    "spread, which float64 cannot resolve. Drop, centre or subtract such features, or "
    "raise alpha."
)


def outcome_warning(
    solver: Solver, loss: Loss, result: Result, tol: float
) -> Warned | None:
    """Return a warning, unless the fit has converged with a proof where one is due."""
    name = type(solver).__name__
    if loss._has_classes and result.objective <= result.floor:
        return (
            "The classes are separable, so the coefficients grow until round-off stops "
            "them, and the probabilities are all 0 or 1. Raise alpha.",
            UserWarning,
        )
    if result.interrupted or (result.converged and result.gap != np.inf):
        return None
    if not result.converged:
        return (
            f"{name} did not converge in {result.n_iter} iterations. "
            f"{_reached(result, tol)} {_advice(solver, loss, result)}",
            ConvergenceWarning,
        )
    return (
        f"{name} stopped on an estimate, and has not proven its optimum: dual_gap_ is "
        "inf. Without a penalty there is no bound for very many features, nor where no "
        f"optimum exists, such as with {loss._unbounded_example}. Use alpha > 0.",
        UserWarning,
    )


def _reached(result: Result, tol: float) -> str:
    reached = f"It reached the objective {result.objective:.6g}"
    if np.isnan(result.gap):
        return f"{reached}, which was still changing by more than tol={tol}."
    if result.gap == np.inf:
        return f"{reached}, but found no bound on its duality gap."
    share = result.gap / max(result.scale, TINY)
    if share <= tol:
        return f"{reached}, which is proven to tol={tol} but had not settled."
    return f"{reached}. The relative duality gap is {share:.3g}, above tol={tol}."


def _advice(solver: Solver, loss: Loss, result: Result) -> str:
    if result.stuck:
        return (
            "It has stalled at more than twice the optimum. Change learning_rate, or "
            "use solver='auto', which is exact."
        )
    if result.exhausted:
        return solver._advice + " The features are nearly collinear." * result.collinear
    if loss._signed:  # A portfolio has no alpha.
        return "Round-off has stopped it before max_iter. Raise tol, or give bounds."
    if result.collinear:
        return _COLLINEAR
    return "Round-off has stopped it before max_iter. Raise tol or alpha."
