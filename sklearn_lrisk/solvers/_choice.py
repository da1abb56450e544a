"""From an estimator's ``solver`` parameter to the solver that runs."""

from typing import Any

from .._utils.parameters import resolve
from ._base import ClusterSolver, LinearSolver, Solver
from ._convex.solvers import (
    LBFGS,
    Automatic,
    InteriorPoint,
    Newton,
    ProximalNewton,
    Simplex,
)
from ._nonconvex.lloyd import Lloyd
from ._stochastic.lsvrg import LSVRG
from ._stochastic.minibatch import MinibatchSolver
from ._stochastic.sgd import SGD
from ._stochastic.srda import SRDA

_LINEAR: dict[str, type[Solver]] = {
    "auto": Automatic,
    "newton": Newton,
    "lbfgs": LBFGS,
    "interior-point": InteriorPoint,
    "proximal-newton": ProximalNewton,
    "simplex": Simplex,
    "lsvrg": LSVRG,
    "sgd": SGD,
    "srda": SRDA,
}


def linear_solver(value: Any) -> LinearSolver:
    """Return a checked copy of a linear model's solver."""
    return _resolve(value, _LINEAR, "a linear model")


def cluster_solver(value: Any) -> ClusterSolver:
    """Return a checked copy of the solver of k-means."""
    return _resolve(value, {"lloyd": Lloyd, "sgd": SGD}, "k-means")


def stream_solver(chosen: Solver) -> MinibatchSolver:
    """Return the solver of ``partial_fit``: the chosen one, if it can stream."""
    return chosen if isinstance(chosen, MinibatchSolver) else SGD()


def _resolve(value: Any, names: dict[str, type[Solver]], model: str) -> Any:
    classes = tuple(names.values())
    if not (isinstance(value, classes) or (isinstance(value, str) and value in names)):
        raise ValueError(
            f"solver of {model} must be one of {list(names)}, or the object of that "
            f"name from sklearn_lrisk.solvers; got {value!r}."
        )
    solver = resolve("solver", value, Solver, names)
    solver._check_params()
    return solver
