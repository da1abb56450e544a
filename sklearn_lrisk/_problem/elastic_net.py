"""The elastic net: a ridge, and an L1 term that drops features."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._utils.kinks import Smoothed
from .._utils.typing import Floats, Indices
from .penalty import Penalty


@dataclass(frozen=True)
class ElasticNet(Penalty):
    """``ridge / 2 * ||coef||^2 + lasso * |coef|_1``, with a positive ``lasso``."""

    ridge: float
    lasso: float
    sparsifies = True

    @property
    def is_zero(self) -> bool:
        return False

    def scaled(self, factor: float) -> Self:
        return replace(self, ridge=self.ridge * factor, lasso=self.lasso * factor)

    def value(self, coef: Floats) -> float:
        return float(
            self.ridge / 2 * np.vdot(coef, coef) + self.lasso * np.abs(coef).sum()
        )

    def gradient(self, coef: Floats) -> Floats:
        return self.ridge * coef + self.lasso * np.sign(coef)

    def curvature(self, coef: Floats) -> Floats | float:
        return self.ridge

    def fenchel_gap(self, coef: Floats, duals: Floats) -> float:
        excess = np.maximum(np.abs(duals) - self.lasso, 0)
        conjugate = 0.0
        if excess.any():
            conjugate = (
                float(np.vdot(excess, excess)) / (2 * self.ridge)
                if self.ridge
                else np.inf
            )
        return self.value(coef) + conjugate - float(np.vdot(duals, coef))

    def smoothed(self, function: Smoothed) -> Penalty:
        return SmoothedNet(self.ridge, self.lasso, function)

    def multipliers(self, coef: Floats, duals: Floats) -> Floats:
        return (duals - self.ridge * coef).clip(-self.lasso, self.lasso)

    def feasible_scale(self, duals: Floats) -> float:
        return 1.0 if self.ridge else self.kink.feasible_scale(duals)


@dataclass(frozen=True)
class SmoothedNet(ElasticNet):
    """The elastic net with a smooth stand-in for its L1 part."""

    function: Smoothed
    sparsifies = False

    def value(self, coef: Floats) -> float:
        kinks = self.function.evaluate(coef)[0]
        return float(self.ridge / 2 * np.vdot(coef, coef) + kinks.sum())

    def gradient(self, coef: Floats) -> Floats:
        return self.ridge * coef + self.function.gradient(coef)

    def curvature(self, coef: Floats) -> Floats:
        return self.ridge + self.function.curvature(coef)

    def select(self, features: Indices) -> Self:
        return replace(self, function=self.function.select(features))
