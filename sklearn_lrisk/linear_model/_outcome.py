"""Telling the user what a fit could not reach or prove."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._utils.warn import warn
from ..losses._base import Loss
from ..solvers._base import Solver
from ..solvers._monitor import Result

_COLLINEAR = (
    "The features are nearly collinear on the rows that count, or far from 0 for their "
    "spread, which float64 cannot resolve. Drop, centre or subtract such features, or "
    "raise alpha."
)


Complaint = tuple[str, type[Warning]]


def complaint(
    solver: Solver, loss: Loss, result: Result, tol: float
) -> Complaint | None:
    """Return a warning, unless the fit has converged with a proof where one is due."""
    name = type(solver).__name__
    if result.interrupted or (result.converged and result.gap != np.inf):
        return None
    if not result.converged:
        return (
            f"{name} did not converge in {result.n_iter} iterations. "
            f"{_reached(result, tol)} {_advice(solver, result)}",
            ConvergenceWarning,
        )
    return (
        f"{name} stopped on an estimate, and has not proven its optimum: dual_gap_ is "
        "inf. Without a penalty there is no bound for very many features, nor where no "
        f"optimum exists, such as with {loss._unbounded_example}. Use alpha > 0.",
        UserWarning,
    )


def warn_of_many(complaints: list[Complaint], n_fits: int) -> None:
    """Give one warning for all the fits of a path or a search."""
    if complaints:
        text, category = complaints[0]
        warn(f"{len(complaints)} of {n_fits} fits have no proof. {text}", category)


def _reached(result: Result, tol: float) -> str:
    reached = f"It reached the objective {result.objective:.6g}"
    if np.isnan(result.gap):
        return f"{reached}, which had not settled to within the share tol={tol}."
    if result.gap == np.inf:
        return (
            f"{reached} with no bound on its duality gap, where tol={tol} asks for one."
        )
    share = result.gap / max(result.objective, np.finfo(float).tiny)
    if share <= tol:
        return f"{reached}, which is proven to tol={tol} but had not settled."
    return (
        f"{reached}, with a duality gap of {share:.3g} times that, where tol={tol} "
        "times was asked."
    )


def _advice(solver: Solver, result: Result) -> str:
    if result.stuck:
        return (
            "It has stalled at more than twice the optimum. Change learning_rate, or "
            "use solver='auto', which is exact."
        )
    if result.exhausted:
        return solver._advice + " The features are nearly collinear." * result.collinear
    if result.collinear:
        return _COLLINEAR
    return "Round-off stops it before max_iter: raise tol or alpha."
