"""The elastic net: a ridge, and an L1 term that drops features."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._utils.intervals import ProximalInterval, feasible_scale
from .._utils.typing import Floats, Indices, Mask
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

    def smoothed(
        self, previous: Floats, kappa: Floats, ceiling: Floats, damped: bool
    ) -> Penalty:
        function = ProximalInterval(
            -self.lasso, self.lasso, 0.0, previous, kappa, damped, ceiling
        )
        return _Smoothed(self.ridge, self.lasso, function)

    def multipliers(self, coef: Floats, duals: Floats) -> Floats:
        return (duals - self.ridge * coef).clip(-self.lasso, self.lasso)

    def feasible_scale(self, duals: Floats) -> float:
        return 1.0 if self.ridge else feasible_scale(duals, -self.lasso, self.lasso)


@dataclass(frozen=True)
class _Smoothed(ElasticNet):
    """The elastic net with a proximal term on the multipliers of its L1 part."""

    function: ProximalInterval
    sparsifies = False

    def value(self, coef: Floats) -> float:
        kinks = self.function.value(coef, self.function.gradient(coef))
        return float(self.ridge / 2 * np.vdot(coef, coef) + kinks.sum())

    def gradient(self, coef: Floats) -> Floats:
        return self.ridge * coef + self.function.gradient(coef)

    def curvature(self, coef: Floats) -> Floats:
        return self.ridge + self.function.curvature(coef)

    def dropped(self, coef: Floats) -> Mask:
        return np.abs(self.function.gradient(coef)) < self.lasso

    def select(self, features: Indices) -> Self:
        old = self.function
        kappa, ceiling = (np.asarray(v)[features] for v in (old.kappa, old.ceiling))
        new = old._replace(
            previous=old.previous[:, features], kappa=kappa, ceiling=ceiling
        )
        return replace(self, function=new)
