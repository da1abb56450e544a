"""The interface of a solver."""

from abc import ABCMeta, abstractmethod

from .._clustering.models.kmeans import ClusterProblem
from .._problem.convex.linear import LinearProblem
from .._utils.parameters import ParameterObject
from .._utils.typing import Floats
from ._monitor import Result, Settings, Start

# The advice for any option that a stochastic solver or partial_fit does not support.
USE_FULL_BATCH = "Call fit with solver='auto', 'newton' or 'lbfgs'."


class Solver(ParameterObject):
    """An algorithm and its options."""

    _advice = "Raise max_iter or tol."  # what a user can do when it stops short

    def _check_params(self) -> None:
        """Raise a ValueError for an option that is out of range."""

    def _check_support(self, problem: LinearProblem | ClusterProblem) -> None:
        """Raise a ValueError unless it takes this problem."""

    @property
    def _chooses_model(self) -> bool:
        """Whether it may choose its own start, and return its best iterate.

        Given a learning rate, a solver instead follows the paper to the letter.
        """
        return True


class LinearSolver(Solver, metaclass=ABCMeta):
    """A solver for linear models."""

    @abstractmethod
    def _minimize(
        self, problem: LinearProblem, start: Start | None, settings: Settings
    ) -> Result:
        """Run from a start, or from the solver's own."""

    def _as_it_ran(self, result: Result) -> "LinearSolver":
        """Return the solver that a fitted estimator reports."""
        return self


class ClusterSolver(Solver, metaclass=ABCMeta):
    """A solver for k-means."""

    @abstractmethod
    def _cluster(
        self, problem: ClusterProblem, centers: Floats, settings: Settings
    ) -> Result:
        """Run from these centres."""
