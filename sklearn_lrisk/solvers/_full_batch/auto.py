"""The solver that ``solver="auto"`` stands for."""

from ..._problem.linear import LinearProblem
from .solvers import Automatic


def choose(problem: LinearProblem) -> Automatic:
    """Return the solver that may use every method."""
    return Automatic()
