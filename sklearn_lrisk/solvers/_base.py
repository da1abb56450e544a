"""The base classes of the solvers."""

from abc import ABCMeta, abstractmethod

from .._parameters import ParameterObject
from .._problem.linear import LinearProblem
from ._monitor import Monitor, Settings, Start


class Solver(ParameterObject):
    """An algorithm and its options. An estimator runs it."""

    # Whether it draws single rows, which needs X in memory.
    _stochastic = False
    # What a user can do when it stops short.
    _advice = "Raise max_iter or tol."

    def _check_params(self) -> None:
        """Raise a ValueError for an option that is out of range."""

    @property
    def _literal(self) -> bool:
        """Whether it follows the paper to the letter, on the data as passed."""
        return False


class LinearSolver(Solver, metaclass=ABCMeta):
    """A solver for linear models."""

    @abstractmethod
    def _minimize(
        self, problem: LinearProblem, start: Start | None, settings: Settings
    ) -> Monitor:
        """Run from a start, or from the solver's own, and return the record."""
