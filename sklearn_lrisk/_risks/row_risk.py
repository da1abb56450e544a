"""The spectral risk of the rows' own losses."""

from functools import cached_property
from typing import Self

import numpy as np

from .._kernels.ordering import sort_with_order
from .._kernels.pav import pav, responses
from .._utils.typing import Floats
from .base import OuterProducts, Pools, Ranking, Risk, RiskCurvature, cumulate

# With fewer rows, a sort costs less than the bookkeeping of a selection.
_MIN_ROWS_TO_SELECT = 2000
# Levels near 1 have an absolute error of 1e-16, so they cannot resolve rows within
# about the square root of that from the top.
_SLIVER = 2.0**-26
# A proximal weight moves in proportion to its row's mass. Below this share of the mean
# mass, that is too slow.
_LEAST_MASS = 1e-3


class RowRisk(Risk):
    """Ranks the rows. Smoothed weights come from pooling adjacent violators."""

    def _bind(self, sample_weight: Floats) -> None:
        super()._bind(sample_weight)
        vars(self).pop("_sigma", None)

    @cached_property
    def _sigma(self) -> Floats:
        return self.sigma(self.n_active)

    @property
    def _jump(self) -> int:
        """The rank at which a density that is flat on its support jumps."""
        level = self.shape.start if self.convex else self.shape.end
        return min(int(self.n_active * level), self.n_active - 1)

    def weigh(self, losses: Floats, smoothing: float | None = None) -> Ranking:
        smoothing = self.smoothing if smoothing is None else smoothing
        if self.is_mean:
            return Ranking.fixed(self.mass)
        losses = self._compress(losses)
        large = self.n_active >= _MIN_ROWS_TO_SELECT
        if large and self.equal and self.shape.flat and not self.kl:
            ranking = self._select(losses, smoothing)
        else:
            ranking = self._sort(losses, smoothing)
        if self._active is None:
            return ranking
        weights = np.zeros(len(self.mass))
        weights[self._active] = ranking.weights
        return ranking._replace(weights=weights, order=self._active[ranking.order])

    def with_mass_floor(self) -> Self:
        if self.shape.start < 1 or self.smoothing > 0 or self.mean_share > 0:
            return self
        least = _LEAST_MASS / self.n_active
        return self.on(np.maximum(self.mass, least) * (self.mass > 0))

    def _sort(self, losses: Floats, smoothing: float) -> Ranking:
        ascending, order = sort_with_order(losses)
        if self.equal:
            mass, sigma = self._active_mass, self._sigma
        else:
            mass = self._active_mass[order]
            sigma = self._weighted_sigma(mass)
        ranked, pools = pav(ascending, sigma, mass, smoothing, self.kl)
        weights = ascending
        weights[order] = ranked
        return Ranking(weights, order, pools, smoothing)

    def _weighted_sigma(self, mass: Floats) -> Floats:
        """Return the weight of each rank, from the masses in the order of the ranks."""
        levels = cumulate(mass)
        sigma = self._blend._discretize(levels, self.shape)
        first = np.searchsorted(levels, 1 - _SLIVER)
        if first < len(mass) and self.convex and self.shape.start < 1 - _SLIVER:
            # Very light rows with very large losses can make up most of the risk.
            top = self._blend._increments(np.array([1 - _SLIVER, 1]))[0]
            sigma[first:] = mass[first:] * (top / _SLIVER)
        return sigma

    def _select(self, losses: Floats, smoothing: float) -> Ranking:
        """Weigh under a density with one jump, sorting only the rows near it."""
        sigma, shape = self._sigma, self.shape
        pivot = np.partition(losses, self._jump)[self._jump]
        reach = smoothing / max(shape.end - shape.start, 1 / self.n_active)
        below, above = losses < pivot - reach, losses > pivot + reach
        window = np.flatnonzero(below == above)
        ascending, order = sort_with_order(losses[window])
        first = np.count_nonzero(below)
        ranks = slice(first, first + len(window))
        ranked, pools = pav(
            ascending, sigma[ranks], self._active_mass[ranks], smoothing, False
        )
        weights = np.where(above, sigma[-1], sigma[0])
        order = window[order]
        weights[order] = ranked
        return Ranking(weights, order, pools, smoothing)

    def value(self, losses: Floats) -> float:
        if not self.equal or self.smoothing > 0 or self.is_mean:
            return self.value_at(losses, self.weigh(losses).weights)
        losses = self._compress(losses)
        if self.shape.flat:
            return float(self._sigma @ np.partition(losses, self._jump))
        return float(self._sigma @ np.sort(losses))

    @property
    def units(self) -> Self:
        return self

    def curvature(self, pools: Pools) -> RiskCurvature:
        sums = OuterProducts(-1, pools.coefficients, pools.pool, len(pools.totals))
        return RiskCurvature(pools.response, [sums])

    def pools(self, ranking: Ranking) -> Pools | None:
        if len(ranking.pools) == 0:
            return None
        mass = ranking.weights if self.kl else self.mass
        return Pools(*responses(ranking.order, ranking.pools, mass, ranking.smoothing))
