"""A spectrum bound to a sample: from losses to risk weights."""

from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import rel_entr

from ._kernels.ordering import sort_with_order
from ._kernels.pav import pav
from ._parameters import check_number, check_option
from ._typing import Floats, Indices
from .spectra import Spectrum, _resolve_spectrum

# With fewer rows, a sort costs less than the bookkeeping of a selection.
_MIN_ROWS_TO_SELECT = 2000
# Levels near 1 have an absolute error of 1e-16, so they cannot resolve rows within
# about the square root of that from the top.
_SLIVER = 2.0**-26


class Weighing(NamedTuple):
    """Risk weights, with the pools of rows inside which they vary smoothly."""

    weights: Floats
    order: Indices  # the rows that were sorted, by ascending loss
    pools: Indices  # shape (n_pools, 2): each pool's start and stop in ``order``
    smoothing: float

    @classmethod
    def fixed(cls, weights: Floats) -> Self:
        """Return weights that do not respond to the losses."""
        return cls(weights, np.empty(0, np.intp), np.empty((0, 2), np.intp), 0.0)


class Risk:
    """The spectral risk of the losses of one weighted sample.

    ``mass`` holds the rows' probabilities, ``p`` in the docs.
    """

    def __init__(
        self,
        spectrum: Spectrum | str,
        sample_weight: Floats,
        smoothing: float = 0.0,
        divergence: str = "chi2",
    ) -> None:
        check_number("smoothing", smoothing, 0)
        check_option("divergence", divergence, ("chi2", "kl"))
        self.spectrum = _resolve_spectrum(spectrum)
        self.shape = self.spectrum._shape()
        self.convex = self.shape.slope >= 0
        if smoothing > 0 and not self.convex:
            raise ValueError(
                f"smoothing={smoothing} needs a non-decreasing spectrum, and "
                f"{self.spectrum!r} is decreasing. Use smoothing=0."
            )
        self.smoothing = float(smoothing)
        self.kl = divergence == "kl" and smoothing > 0
        self._bind(sample_weight)

    def _bind(self, sample_weight: Floats) -> None:
        self.mass = sample_weight / sample_weight.max()
        self.mass /= self.mass.sum()
        self.n_active = int(np.count_nonzero(self.mass))
        self._active = None if self.mass.all() else np.flatnonzero(self.mass)
        self._active_mass = self._compress(self.mass)
        self.equal = bool(self._active_mass.min() == self._active_mass.max())
        vars(self).pop("_sigma", None)

    def on(self, sample_weight: Floats) -> Self:
        """Return the same risk for another sample."""
        other = copy(self)
        other._bind(sample_weight)
        return other

    def plain(self) -> "Risk":
        """Return the weighted mean on the same sample."""
        return Risk("uniform", self.mass)

    @cached_property
    def kept_share(self) -> float:
        """The share of the rows that counts: one over the density at 0, at most 1."""
        if self.convex or self.shape.flat:
            return self.shape.end
        return min(1e-6 / float(self.spectrum.cdf(np.array([1e-6]))[0]), 1.0)

    def sigma(self, n: int) -> Floats:
        """Return the weight of each rank among ``n`` equally likely rows."""
        return self.spectrum._discretize(np.arange(n + 1) / n, self.shape)

    @cached_property
    def _sigma(self) -> Floats:
        return self.sigma(self.n_active)

    @property
    def _jump(self) -> int:
        """The rank at which a density that is flat on its support jumps."""
        level = self.shape.start if self.convex else self.shape.end
        return min(int(self.n_active * level), self.n_active - 1)

    def _compress(self, values: Floats) -> Floats:
        return values if self._active is None else values[self._active]

    def weigh(self, losses: Floats, smoothing: float | None = None) -> Weighing:
        """Return the weights that attain the risk, under this or another smoothing."""
        smoothing = self.smoothing if smoothing is None else smoothing
        if self.shape.slope == 0:
            return Weighing.fixed(self.mass)
        losses = self._compress(losses)
        large = self.n_active >= _MIN_ROWS_TO_SELECT
        if large and self.equal and self.shape.flat and not self.kl:
            weighing = self._select(losses, smoothing)
        else:
            weighing = self._sort(losses, smoothing)
        if self._active is None:
            return weighing
        weights = np.zeros(len(self.mass))
        weights[self._active] = weighing.weights
        return weighing._replace(weights=weights, order=self._active[weighing.order])

    def _sort(self, losses: Floats, smoothing: float) -> Weighing:
        ascending, order = sort_with_order(losses)
        if self.equal:
            mass, sigma = self._active_mass, self._sigma
        else:
            mass = self._active_mass[order]
            sigma = self._weighted_sigma(mass)
        ranked, pools = pav(ascending, sigma, mass, smoothing, self.kl)
        weights = ascending
        weights[order] = ranked
        return Weighing(weights, order, pools, smoothing)

    def _weighted_sigma(self, mass: Floats) -> Floats:
        """Return the weight of each rank, from the masses in the order of the ranks."""
        levels = _cumulate(mass)
        sigma = self.spectrum._discretize(levels, self.shape)
        first = np.searchsorted(levels, 1 - _SLIVER)
        if first < len(mass) and self.convex and self.shape.start < 1 - _SLIVER:
            # Very light rows with very large losses can make up most of the risk.
            top = self.spectrum._increments(np.array([1 - _SLIVER, 1]))[0]
            sigma[first:] = mass[first:] * (top / _SLIVER)
        return sigma

    def _select(self, losses: Floats, smoothing: float) -> Weighing:
        """Weigh under a density with one jump, sorting only the rows near it."""
        sigma, shape = self._sigma, self.shape
        pivot = np.partition(losses, self._jump)[self._jump]
        reach = smoothing / (shape.end - shape.start)
        below, above = losses < pivot - reach, losses > pivot + reach
        window = np.flatnonzero(below == above)
        ascending, order = sort_with_order(losses[window])
        first = np.count_nonzero(below)
        ranks = slice(first, first + len(window))
        ranked, pools = pav(
            ascending, sigma[ranks], self._active_mass[ranks], smoothing, False
        )
        weights = above * sigma[-1] if self.convex else below * sigma[0]
        order = window[order]
        weights[order] = ranked
        return Weighing(weights, order, pools, smoothing)

    def value(self, losses: Floats) -> float:
        """Return the risk."""
        if not self.equal or self.smoothing > 0 or self.shape.slope == 0:
            return self.value_at(losses, self.weigh(losses).weights)
        losses = self._compress(losses)
        if self.shape.flat:
            return float(self._sigma @ np.partition(losses, self._jump))
        return float(self._sigma @ np.sort(losses))

    def value_at(
        self, losses: Floats, weights: Floats, smoothing: float | None = None
    ) -> float:
        """Return the weighted loss less the smoothing term, for given weights."""
        smoothing = self.smoothing if smoothing is None else smoothing
        value = float(weights @ losses)
        return value - smoothing * self._divergence(weights) if smoothing else value

    def _divergence(self, weights: Floats) -> float:
        weights, mass = self._compress(weights), self._active_mass
        if self.kl:
            # The added terms sum to 0, and cancel the round-off of the first order.
            return float((rel_entr(weights, mass) - (weights - mass)).sum())
        excess = weights - mass
        if self.equal:
            return float(excess @ excess) / (2 * float(mass[0]))
        return float(excess @ (excess / mass)) / 2

    def divergence_slope(self, weights: Floats) -> Floats:
        """Return the divergence's gradient at these weights, up to a constant."""
        ratio = np.divide(
            weights, self.mass, out=np.ones_like(weights), where=self.mass > 0
        )
        if self.kl:
            # A weight that has underflowed must be able to grow again.
            return np.log(np.maximum(ratio, 1e-13))
        ratio -= 1
        return ratio

    def quantile(self, values: Floats, level: float) -> float:
        """Return the least value at or below which this share of the mass lies."""
        values = self._compress(values)
        level *= 1 - (len(values) + 3) * np.finfo(float).eps
        if self.equal:
            rank = max(int(np.ceil(level * len(values))) - 1, 0)
            return float(np.partition(values, rank)[rank])
        ascending, order = sort_with_order(np.ascontiguousarray(values))
        levels = _cumulate(self._active_mass[order])
        return float(ascending[np.searchsorted(levels[1:], level)])

    def cutoff(self, losses: Floats, floor: float = 0.0) -> float:
        """Return the loss above which a row is trimmed. Up to ``floor``, losses tie."""
        if self.shape.end == 1:
            return np.inf
        return max(self.quantile(losses, self.shape.end), floor)


def _cumulate(mass: Floats) -> Floats:
    """Return cumulative masses that start at 0 and end at exactly 1."""
    levels = np.zeros(len(mass) + 1)
    np.cumsum(mass, out=levels[1:])
    levels /= levels[-1]
    return levels
