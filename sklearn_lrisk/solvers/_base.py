"""The interface of a solver."""

from abc import ABCMeta, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import repeat

from .._problem.clustering import ClusterProblem
from .._problem.linear import LinearProblem
from .._problem.penalty import Penalty
from .._utils.parameters import ParameterObject
from .._utils.typing import Floats
from ._monitor import Result, Settings, Start


class Solver(ParameterObject):
    """An algorithm and its options.

    The class attributes say which problems it supports. ``_choice.check_support``
    compares them with the problem at hand.
    """

    # Whether it draws single rows, which needs X in memory and a compiled loss.
    _draws_rows = False
    # Whether it needs a loss of bounded curvature.
    _needs_smooth_loss = False
    # Whether it can take one pass over a chunk of a stream.
    _streams = False
    # What a user can do when it stops short.
    _advice = "Raise max_iter or tol."

    def _check_params(self) -> None:
        """Raise a ValueError for an option that is out of range."""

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

    def _attempts(
        self, problem: LinearProblem, penalties: Sequence[Penalty], settings: Settings
    ) -> Iterator[Result | None]:
        """Yield a fit for each penalty, if fitting them together is faster, or None.

        Such a fit may lack its proof. The path then goes on from it.
        """
        return repeat(None)

    def _as_it_ran(self, problem: LinearProblem, result: Result) -> "LinearSolver":
        """Return the solver that a fitted estimator reports."""
        return self


class ClusterSolver(Solver, metaclass=ABCMeta):
    """A solver for k-means."""

    def _check_cluster_params(self) -> None:
        """Raise a ValueError for an option that has no meaning for k-means."""

    @abstractmethod
    def _cluster(
        self, problem: ClusterProblem, centers: Floats, settings: Settings
    ) -> Result:
        """Run from these centres."""
