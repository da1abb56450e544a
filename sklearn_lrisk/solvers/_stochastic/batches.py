"""The batches of an epoch, and the interface of the iterates that step on them."""

from abc import ABC, abstractmethod

import numpy as np

from ..._clustering.models.kmeans import Assignment
from ..._kernels.minibatch import BatchRisk
from ..._problem.design.sample import draw
from ..._risks.base import Risk
from ..._utils.typing import Floats, Indices


class Batches:
    """Draws an epoch of equally large batches."""

    def __init__(self, risk: Risk, batch_size: int, rng: np.random.Generator) -> None:
        self._risk, self._rng = risk, rng
        self.size = min(batch_size, risk.n_active)
        self.count = -(-risk.n_active // self.size)
        self.risk = BatchRisk(risk.sigma(self.size), risk.smoothing, risk.kl)
        self._active = np.flatnonzero(risk.mass)

    def draw(self) -> Indices:
        """Return the rows of each batch, one batch after the other."""
        length = self.size * self.count
        if not self._risk.equal:
            return draw(self._risk.mass, length, self._rng)
        # The last batch is filled up from the first, with which it shares no row.
        return np.resize(self._rng.permutation(self._active), length)


class Iterates(ABC):
    """The iterates of one run."""

    batches: Batches
    n_steps = 0
    step_factor = 1.0

    @abstractmethod
    def restart(self, params: Floats) -> None:
        """Continue from these parameters."""

    @abstractmethod
    def epoch(self) -> Floats:
        """Take an epoch's steps, and return the solver's model after them."""

    def repair(self, point: Assignment) -> None:  # noqa: B027
        """Repair what steps cannot, such as an empty cluster, after an epoch."""

    def recover(self, params: Floats) -> None:
        """Go back to good parameters after divergence, and be more careful."""
        self.step_factor /= 2
        self.restart(params)
