"""The interface of an inner solver, which minimises one envelope after another."""

from abc import ABC, abstractmethod

import numpy as np

from ..._problem.certificate import Certifier
from ..._problem.envelope import Envelope, State
from ..._problem.linear import LinearProblem
from ..._utils.typing import Floats
from .line_search import line_search

# A step that had to be stretched this far was held back by damping.
_TOO_DAMPED = 1.2


class Descent(ABC):
    """A descent method, for one run.

    The *decrement* of a step is the decrease that its quadratic model promises.
    """

    max_iter: int
    passes_per_step: int  # over X
    wolfe: float  # the constant of the line search's curvature condition
    # An envelope is minimised once the decrement is this share of the weights' slack.
    inner_tolerance: float
    # An envelope that takes no more steps than this could have been less smooth.
    few_steps: int
    # One that takes this many, though its multipliers are good enough, is too sharp.
    too_many_steps: float = np.inf
    # The steps that solve a weighted least squares problem well enough.
    steps_to_refit: int
    # The gap that a full step is expected to leave, over its decrement.
    remainder: float
    certifier: Certifier
    last_length = 1.0  # of the previous step

    @abstractmethod
    def __init__(self, problem: LinearProblem) -> None:
        """Prepare for a run on this problem."""

    @abstractmethod
    def direction(
        self, problem: LinearProblem, state: State, gradient: Floats
    ) -> Floats:
        """Return a descent direction."""

    @abstractmethod
    def forget(self) -> None:
        """Note that the envelope has changed, or that the last direction failed."""

    def decrement(self, slope: float) -> float:
        """Return the decrement of the last direction, along which this is the slope."""
        return -slope / 2

    def calibrate(self, remainder: float) -> None:  # noqa: B027
        """Learn from the remainder that a certificate has just measured."""

    def step(
        self,
        envelope: Envelope,
        state: State,
        gradient: Floats,
        undamped: LinearProblem | None = None,
    ) -> tuple[State, float]:
        """Return the next state and the decrement, which is 0 without descent.

        ``undamped`` is the envelope's problem with the true curvature of its kinks.
        """
        stretched = self.last_length > _TOO_DAMPED
        problem = undamped if undamped and stretched else envelope.problem
        direction = self.direction(problem, state, gradient)
        slope, self.last_length = float(np.vdot(gradient, direction)), 0.0
        if slope < 0:
            state, self.last_length = line_search(
                envelope, state, direction, slope, self.wolfe
            )
        if self.last_length == 0:
            self.forget()
            return state, 0.0
        return state, self.decrement(slope)
