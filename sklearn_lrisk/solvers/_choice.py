"""From an estimator's ``solver`` parameter to the solver that runs."""

from typing import Any

from .._parameters import resolve
from ._base import LinearSolver, Solver
from ._lbfgs import LBFGS
from ._lloyd import Lloyd
from ._lsvrg import LSVRG
from ._newton import Newton
from ._sgd import SGD
from ._srda import SRDA


def linear_solver(value: Any) -> LinearSolver | None:
    """Return a checked copy of a linear model's solver, or None for ``"auto"``."""
    if isinstance(value, str) and value == "auto":
        return None
    return _resolve(
        value, (Newton, LBFGS, LSVRG, SGD, SRDA), "a linear model", ["auto"]
    )


def cluster_solver(value: Any) -> Lloyd | SGD:
    """Return a checked copy of the solver of k-means."""
    solver = _resolve(value, (Lloyd, SGD), "k-means", [])
    if isinstance(solver, SGD) and (solver.average or solver.schedule == "optimal"):
        raise ValueError(
            f"k-means supports neither average=True nor schedule='optimal'; got "
            f"solver={solver!r}."
        )
    return solver


def _resolve(
    value: Any, classes: tuple[type[Solver], ...], model: str, others: list[str]
) -> Any:
    names = {cls.__name__.lower(): cls for cls in classes}
    if not (isinstance(value, classes) or (isinstance(value, str) and value in names)):
        raise ValueError(
            f"solver of {model} must be one of {[*others, *names]}, or the object of "
            f"that name from sklearn_lrisk.solvers; got {value!r}."
        )
    solver = resolve("solver", value, Solver, names)
    solver._check_params()
    return solver
