"""The interface of a penalty, and the ridge penalty.

A penalty is a sum of one convex function of each *term*. The terms are the
coefficients, followed by the sums of any constraints: see :mod:`.limits`. In all
methods ``terms`` and ``duals`` have shape ``(n_outputs, n_terms)``.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._utils.typing import Floats, Indices, Mask
from ...losses._kinks import Smoothed
from .limits import Limits


class Penalty(ABC):
    """A penalty on the coefficients, with any limits on them."""

    # The curvature of a term whose factor is 1: the paper's ``mu``.
    ridge: float
    # Its slope on either side of a kink at 0.
    lasso: float
    # The multiple of both that each term gets: an array, or 1 for all.
    factors: Floats | float = 1.0
    limits: Limits | None = None
    # Whether it depends on the coefficients' Euclidean length alone.
    rotation_invariant = False

    @property
    def ridges(self) -> Floats | float:
        """Each term's curvature."""
        return self.ridge * self.factors

    @property
    def lassos(self) -> Floats | float:
        """Each term's slope beside 0."""
        return self.lasso * self.factors

    @property
    def ends(self) -> tuple[Floats | float, Floats | float]:
        """Each term's lower and upper limit."""
        limits = self.limits
        return (-np.inf, np.inf) if limits is None else (limits.lower, limits.upper)

    @property
    def is_zero(self) -> bool:
        """Whether there is neither a penalty nor a limit."""
        return not self.ridge and self.constant_curvature

    @property
    def constant_curvature(self) -> bool:
        """Whether its second derivative is the same everywhere."""
        return not self.lasso and self.limits is None

    @property
    def has_kinks(self) -> bool:
        """Whether it has an L1 part or limits, which ``smoothed`` rounds off."""
        return not self.constant_curvature

    @property
    def sparsifies(self) -> bool:
        """Whether it has a kink at 0."""
        return self.has_kinks and self.lasso > 0

    @property
    def has_constraints(self) -> bool:
        """Whether it has more terms than coefficients."""
        return self.limits is not None and len(self.limits.matrix) > 0

    def unpenalized(self, n_features: int) -> Mask:
        """Return which features it does not shrink, whatever their limits."""
        return self.of_features(self.ridges + self.lassos, n_features) == 0

    def limited(self, n_features: int) -> Mask:
        """Return which features have a bound, or are part of a constraint."""
        if self.limits is None:
            return np.zeros(n_features, bool)
        bounded = self.limits.has_end[:, :n_features]
        return bounded.any(axis=0) | (abs(self.limits.operator).sum(axis=0) > 0)

    @staticmethod
    def of_features(values: Floats | float, n_features: int) -> Floats:
        """Return the features' part of a value for each term, or of one for all."""
        if isinstance(values, np.ndarray):
            return values[..., :n_features]
        return np.full(n_features, values)

    def with_constraints(self, curvatures: Floats) -> Floats:
        """Append the constraints' curvatures to those of unrelated features."""
        if self.limits is None:
            return curvatures
        return np.append(curvatures, 1 / (self.limits.operator**2 @ (1 / curvatures)))

    def terms(self, coef: Floats) -> Floats:
        """Return the terms of these coefficients."""
        return coef if self.limits is None else self.limits.terms(coef)

    @abstractmethod
    def scaled(self, factor: float) -> "Penalty":
        """Return a multiple of the penalty."""

    @abstractmethod
    def value(self, terms: Floats) -> float:
        """Return the penalty. Keeping to the limits is left to the caller."""

    @abstractmethod
    def gradient(self, terms: Floats) -> Floats:
        """Return its gradient."""

    def curvature(self, terms: Floats) -> Floats | float:
        """Return its second derivative in each term."""
        return self.ridges

    @abstractmethod
    def fenchel_gaps(self, terms: Floats, duals: Floats) -> Floats:
        """Return ``penalty(term) + conjugate(dual) - dual * term`` for each term.

        Only a term beyond its limits can make that negative.
        """

    def fenchel_gap(self, terms: Floats, duals: Floats) -> float:
        """Return the sum of :meth:`fenchel_gaps`."""
        return float(self.fenchel_gaps(terms, duals).sum())

    def smoothed(self, *functions: Smoothed) -> "Penalty":
        """Return the penalty with the sum of these in place of its kinks."""
        return self

    def slopes(self, terms: Floats) -> tuple[Floats, Floats]:
        """Return the slopes of the L1 part and the limits, to the left and the right.

        A multiplier of those kinks lies between the two.
        """
        (lower, upper), lassos = self.ends, self.lassos
        left = np.where(terms <= lower, -np.inf, np.where(terms > 0, lassos, -lassos))
        right = np.where(terms >= upper, np.inf, np.where(terms < 0, -lassos, lassos))
        return left, right

    def urgency(self, terms: Floats, duals: Floats) -> Floats:
        """Return how hard the duals push each term off 0, over what holds it there.

        Above 1 the term should move. It is infinite for a term that is not at 0.
        """
        push = np.abs(duals)
        if self.limits is not None:
            push *= np.where(duals > 0, self.limits.upper, self.limits.lower) != 0
        with np.errstate(divide="ignore", over="ignore"):
            np.divide(push, self.lassos, out=push, where=push > 0)
        push[terms != 0] = np.inf
        return push

    def feasible_scale(self, duals: Floats, objective: float) -> float:
        """Return a factor, at most 1, that makes the conjugate at the duals small.

        A limit counts as open if the penalty there would exceed the ``objective``.
        """
        return 1.0

    def select(self, features: Indices) -> Self:
        """Return the penalty on some features, without any constraint."""
        return self


@dataclass(frozen=True)
class Ridge(Penalty):
    """``ridge / 2 * ||coef||^2``."""

    ridge: float
    lasso = 0.0
    rotation_invariant = True

    def scaled(self, factor: float) -> Self:
        return type(self)(self.ridge * factor)

    def value(self, terms: Floats) -> float:
        return self.ridge / 2 * float(np.vdot(terms, terms))

    def gradient(self, terms: Floats) -> Floats:
        return self.ridge * terms

    def fenchel_gaps(self, terms: Floats, duals: Floats) -> Floats:
        if self.is_zero:
            return np.where(duals != 0, np.inf, 0.0)
        return self.ridge / 2 * (duals / self.ridge - terms) ** 2
