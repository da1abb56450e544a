"""From an estimator's ``solver`` parameter to the solver that runs."""

from typing import Any

import numpy as np

from .._problem.clustering import ClusterProblem
from .._problem.linear import LinearProblem
from .._utils.parameters import resolve
from ._base import ClusterSolver, LinearSolver, Solver
from ._convex.solvers import LBFGS, Automatic, InteriorPoint, Newton, ProximalNewton
from ._nonconvex.lloyd import Lloyd
from ._stochastic.lsvrg import LSVRG
from ._stochastic.sgd import SGD
from ._stochastic.srda import SRDA

# The advice for any option that a stochastic solver or partial_fit does not support.
USE_FULL_BATCH = "Call fit with solver='auto', 'newton' or 'lbfgs'."


_LINEAR: dict[str, type[Solver]] = {
    "newton": Newton,
    "lbfgs": LBFGS,
    "interior-point": InteriorPoint,
    "proximal-newton": ProximalNewton,
    "lsvrg": LSVRG,
    "sgd": SGD,
    "srda": SRDA,
}


def linear_solver(value: Any) -> LinearSolver:
    """Return a checked copy of a linear model's solver."""
    if isinstance(value, str) and value == "auto":
        return Automatic()
    return _resolve(value, _LINEAR, "a linear model", ["auto"])


def cluster_solver(value: Any) -> ClusterSolver:
    """Return a checked copy of the solver of k-means."""
    solver = _resolve(value, {"lloyd": Lloyd, "sgd": SGD}, "k-means", [])
    solver._check_cluster_params()
    return solver


def stream_solver(chosen: Solver) -> Any:
    """Return the solver of ``partial_fit``: the chosen one, if it can stream."""
    return chosen if chosen._streams else SGD()


def _resolve(
    value: Any, names: dict[str, type[Solver]], model: str, others: list[str]
) -> Any:
    classes = tuple(names.values())
    if not (isinstance(value, classes) or (isinstance(value, str) and value in names)):
        raise ValueError(
            f"solver of {model} must be one of {[*others, *names]}, or the object of "
            f"that name from sklearn_lrisk.solvers; got {value!r}."
        )
    solver = resolve("solver", value, Solver, names)
    solver._check_params()
    return solver


def check_support(solver: Solver, problem: LinearProblem | ClusterProblem) -> None:
    """Raise a ValueError unless the solver takes the problem."""
    if not solver._draws_rows:
        return
    if not problem.design.in_memory:
        raise ValueError(
            f"{solver!r} draws single rows, so it cannot run on a Dask array. Call "
            "fit with the default solver, or partial_fit on each computed block."
        )
    if problem.risk.groups is not None:
        raise ValueError(
            f"{solver!r} ranks single rows, so it cannot minimise a risk over groups "
            f"or classes. {USE_FULL_BATCH}"
        )
    if not isinstance(problem, LinearProblem):
        return
    loss = problem.loss
    if loss._kind is None or (
        solver._needs_smooth_loss and loss._curvature_bound == np.inf
    ):
        raise ValueError(f"{solver!r} does not support loss={loss!r}. {USE_FULL_BATCH}")
    if not (penalty := problem.penalty).rotation_invariant:
        option = "l1_ratio > 0" if penalty.lasso else "penalty_factor"
        if penalty.limits is not None:
            option = "positive, bounds or constraints"
        raise ValueError(f"{solver!r} does not support {option}. {USE_FULL_BATCH}")
