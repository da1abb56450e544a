"""The interface of an inner solver, which minimises one envelope after another."""

from abc import ABC, abstractmethod

import numpy as np

from ..._problem.envelope import Envelope, State
from ..._problem.linear import LinearProblem
from ..._utils.typing import Floats
from .line_search import line_search


class Descent(ABC):
    """A descent method, for one run.

    The *decrement* of a step is the decrease that its quadratic model promises.
    """

    passes_per_step: int  # over X
    keeps_kinks = False  # whether it handles L1 and bounds itself, without smoothing
    last_length = 1.0  # of the previous step

    @abstractmethod
    def step(
        self, envelope: Envelope, state: State, gradient: Floats
    ) -> tuple[State, float]:
        """Return the next state and the decrement, which is 0 without descent."""

    @abstractmethod
    def forget(self) -> None:
        """Note that the envelope has changed, or that the last direction failed."""


class SmoothDescent(Descent):
    """A line search along directions that a subclass gives."""

    wolfe: float  # the constant of the line search's curvature condition
    max_length = np.inf  # of a step, in multiples of its direction

    @abstractmethod
    def direction(
        self, problem: LinearProblem, state: State, gradient: Floats
    ) -> Floats:
        """Return a descent direction."""

    def decrement(self, slope: float) -> float:
        """Return the decrement of the last direction, along which this is the slope."""
        return -slope / 2

    def step(
        self, envelope: Envelope, state: State, gradient: Floats
    ) -> tuple[State, float]:
        direction = self.direction(envelope.problem, state, gradient)
        slope, self.last_length = float(np.vdot(gradient, direction)), 0.0
        if slope < 0:
            change = envelope.problem.design.matmul(direction)
            state, self.last_length = line_search(
                envelope, state, direction, change, slope, self.wolfe, self.max_length
            )
        if self.last_length == 0:
            self.forget()
            return state, 0.0
        return state, self.decrement(slope)
