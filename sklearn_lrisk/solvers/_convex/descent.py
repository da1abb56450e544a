"""The interface of an inner solver, which minimises one envelope after another."""

from abc import ABC, abstractmethod

from ..._problem.convex.envelope import Envelope, State
from ..._utils.typing import Floats


class Descent(ABC):
    """A descent method, for one run of the method of multipliers.

    The *decrement* of a step is the decrease that its quadratic model promises.
    """

    max_iter: int
    # An envelope is minimised once the decrement is this share of the weights' slack.
    inner_tolerance: float
    few_steps: int  # an envelope that takes no more steps could have been less smooth
    passes_per_step: int  # over X
    has_hessian: bool  # if so, a proof may build one too
    keeps_kinks = False  # whether it handles L1 and bounds itself, without smoothing
    cost: float  # the estimated work of the last step
    length = 1.0  # of the last step, which is 0 if that found no descent

    @abstractmethod
    def step(
        self, envelope: Envelope, state: State, gradient: Floats
    ) -> tuple[State, float]:
        """Return the next state and the decrement, which is 0 without descent."""

    def remainder(self, decrement: float) -> float:
        """Estimate what is left to gain, after a step with this decrement."""
        return decrement

    def forget(self) -> None:  # noqa: B027
        """Note that the envelope has changed."""
