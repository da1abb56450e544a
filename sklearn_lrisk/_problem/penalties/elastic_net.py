"""The general penalty: a ridge and an L1 part, with factors and limits."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._utils.typing import EPS, Floats, Indices
from ...losses._kinks import Smoothed
from .base import Penalty, Ridge
from .limits import Limits


def make_penalty(
    ridge: float,
    lasso: float,
    factors: Floats | float = 1.0,
    limits: Limits | None = None,
) -> Penalty:
    """Return the simplest form of an :class:`ElasticNet`."""
    if not np.any(factors):
        ridge = lasso = 0.0
    if limits is None and not lasso and (not ridge or np.all(factors == 1)):
        return Ridge(ridge)
    return ElasticNet(ridge, lasso, factors, limits)


@dataclass(frozen=True)
class ElasticNet(Penalty):
    """``sum(factors * (ridge / 2 * terms**2 + lasso * abs(terms)))``, within limits.

    The factor of a constraint's term is 0.
    """

    ridge: float
    lasso: float
    factors: Floats | float = 1.0
    limits: Limits | None = None

    def scaled(self, factor: float) -> Penalty:
        ridge, lasso = self.ridge * factor, self.lasso * factor
        return make_penalty(ridge, lasso, self.factors, self.limits)

    def value(self, terms: Floats) -> float:
        is_plain = not isinstance(self.factors, np.ndarray)
        weighted = terms if is_plain else self.factors * terms
        value = self.ridge and self.ridge / 2 * float(np.vdot(weighted, terms))
        return value + (self.lasso and self.lasso * float(np.abs(weighted).sum()))

    def gradient(self, terms: Floats) -> Floats:
        gradient = self.ridges * terms
        return gradient + self.lassos * np.sign(terms) if self.lasso else gradient

    def fenchel_gaps(self, terms: Floats, duals: Floats) -> Floats:
        ridges, lassos = self.ridges, self.lassos
        excess = duals - duals.clip(-lassos, lassos)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            # This term attains the conjugate. Without a ridge it lies at 0 or an end.
            best = np.where(excess != 0, excess / ridges, 0).clip(*self.ends)
            gaps = (best - terms) * (duals - ridges / 2 * (best + terms))
            gaps -= lassos * (np.abs(best) - np.abs(terms))
        return np.where(np.isnan(gaps), np.inf, gaps)

    def smoothed(self, *functions: Smoothed) -> Penalty:
        return SmoothedNet(self.ridge, self.lasso, self.factors, self.limits, functions)

    def feasible_scale(self, duals: Floats, objective: float) -> float:
        if self.ridge or not self.lasso:
            return 1.0
        lower, upper = self.ends
        reach = np.abs(np.where(duals > 0, upper, lower))
        with np.errstate(divide="ignore", invalid="ignore"):
            # No scale helps a term without a penalty.
            counts = (reach * self.lassos >= objective) & (self.factors > 0)
            excess = np.max(np.abs(duals) / self.lassos, initial=0, where=counts)
        return 1.0 if excess <= 1 else (1 - 2 * EPS) / float(excess)

    def select(self, features: Indices) -> Self:
        limits, factors = self.limits and self.limits.select(features), self.factors
        if isinstance(factors, np.ndarray):
            factors = factors[features]
        return replace(self, factors=factors, limits=limits)


@dataclass(frozen=True)
class SmoothedNet(ElasticNet):
    """The same with smooth stand-ins for its L1 part and its limits."""

    functions: tuple[Smoothed, ...] = ()

    @property
    def has_kinks(self) -> bool:
        return False

    def value(self, terms: Floats) -> float:
        kinks = sum(function.evaluate(terms)[0].sum() for function in self.functions)
        return float(np.vdot(self.ridges * terms, terms) / 2 + kinks)

    def gradient(self, terms: Floats) -> Floats:
        return sum((f.gradient(terms) for f in self.functions), self.ridges * terms)

    def curvature(self, terms: Floats) -> Floats | float:
        return sum((f.curvature(terms) for f in self.functions), self.ridges)

    def select(self, features: Indices) -> Self:
        functions = tuple(function.select(features) for function in self.functions)
        return replace(super().select(features), functions=functions)
