"""The interface of a penalty, and the ridge penalty.

A penalty is a sum of one convex function of each coefficient. In all methods ``coef``
and ``duals`` have shape ``(n_outputs, n_features)``.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._utils.kinks import Kink, Smoothed
from .._utils.typing import Floats, Indices


class Penalty(ABC):
    """A penalty on the coefficients."""

    # The least curvature anywhere: the paper's ``mu``.
    ridge: float
    # The slope on either side of a kink at 0.
    lasso: float
    # Whether it depends on the coefficients' Euclidean length alone.
    rotation_invariant = False
    # Whether its second derivative is the same everywhere.
    constant_curvature = False
    # Whether it has a kink at 0, which ``smoothed`` rounds off.
    sparsifies = False

    @property
    @abstractmethod
    def is_zero(self) -> bool:
        """Whether there is no penalty."""

    @abstractmethod
    def scaled(self, factor: float) -> Self:
        """Return a multiple of the penalty."""

    @abstractmethod
    def value(self, coef: Floats) -> float:
        """Return the penalty."""

    @abstractmethod
    def gradient(self, coef: Floats) -> Floats:
        """Return its gradient."""

    @abstractmethod
    def curvature(self, coef: Floats) -> Floats | float:
        """Return its second derivative in each coefficient."""

    @abstractmethod
    def fenchel_gap(self, coef: Floats, duals: Floats) -> float:
        """Return ``penalty(coef) + conjugate(duals) - vdot(duals, coef)``."""

    @property
    def kink(self) -> Kink:
        """Its L1 part."""
        return Kink(-self.lasso, self.lasso)

    def smoothed(self, function: Smoothed) -> "Penalty":
        """Return the penalty with this stand-in for its L1 part."""
        return self

    def multipliers(self, coef: Floats, duals: Floats) -> Floats:
        """Return the part of the duals that belongs to the kink."""
        return np.zeros_like(coef)

    def feasible_scale(self, duals: Floats) -> float:
        """Return a factor, at most 1, that makes the conjugate at the duals small."""
        return 1.0

    def select(self, features: Indices) -> Self:
        """Return the penalty on some of the features."""
        return self


@dataclass(frozen=True)
class Ridge(Penalty):
    """``ridge / 2 * ||coef||^2``."""

    ridge: float
    lasso = 0.0
    rotation_invariant = constant_curvature = True

    @property
    def is_zero(self) -> bool:
        return self.ridge == 0

    def scaled(self, factor: float) -> Self:
        return type(self)(self.ridge * factor)

    def value(self, coef: Floats) -> float:
        return self.ridge / 2 * float(np.vecdot(coef, coef).sum())

    def gradient(self, coef: Floats) -> Floats:
        return self.ridge * coef

    def curvature(self, coef: Floats) -> float:
        return self.ridge

    def fenchel_gap(self, coef: Floats, duals: Floats) -> float:
        if self.is_zero:
            return np.inf if duals.any() else 0.0
        return self.value(duals / self.ridge - coef)
