"""Telling the user what a fit could not reach or prove."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._utils.warn import warn
from ..solvers._base import Solver
from ..solvers._monitor import Result

_COLLINEAR = (
    "The features are nearly collinear on the rows that count, or far from 0 for their "
    "spread, which float64 cannot resolve. Drop, centre or subtract such features, or "
    "raise alpha."
)


def report(solver: Solver, result: Result, tol: float) -> None:
    """Warn unless the fit has converged, with a proof where one is due."""
    name = type(solver).__name__
    if result.interrupted:
        return
    if not result.converged:
        reached = f"objective {result.objective:.6g}"
        if not np.isnan(result.gap):
            reached += f" and duality gap {result.gap:.3g}"
        warn(
            f"{name} did not converge to tol={tol} in {result.n_iter} iterations: it "
            f"reached {reached}. {_advice(solver, result)}",
            ConvergenceWarning,
        )
    elif result.gap == np.inf:
        warn(
            f"{name} stopped on an estimate, and has not proven its optimum: dual_gap_ "
            "is inf. Without a penalty there is no bound for separable classes, nor "
            "for very many features, which may be collinear. Use alpha > 0."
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
