"""The spectral risk of the mean losses of groups of rows.

A group's loss is the weighted mean of its rows' losses, and its mass is their total.
Its risk weight is shared among its rows in proportion to their masses. Under the
largest loss this is group DRO: see Sagawa, Koh, Hashimoto and Liang, "Distributionally
Robust Neural Networks for Group Shifts", 2020.
"""

from copy import copy
from typing import Self

import numpy as np

from .._utils.typing import Floats, Indices, Mask
from ..spectra import Spectrum
from .base import OuterProducts, Pools, Ranking, Risk, RiskCurvature
from .row_risk import RowRisk

# A sample of whole groups needs this many of them. Otherwise the groups are large, and
# some of the rows of each give its loss well enough.
_MIN_SAMPLED_GROUPS = 200


class GroupRisk(Risk):
    """Ranks groups, which are numbered from 0. ``between`` is their own risk."""

    groups: Indices

    def __init__(
        self,
        spectrum: Spectrum | str,
        sample_weight: Floats,
        groups: Indices,
        smoothing: float = 0.0,
        divergence: str = "chi2",
        mean_share: float = 0.0,
    ) -> None:
        self.groups = groups
        self.between = RowRisk(spectrum, np.ones(1), smoothing, divergence)
        super().__init__(spectrum, sample_weight, smoothing, divergence, mean_share)

    def _set_spectrum(self, spectrum: Spectrum, mean_share: float) -> None:
        super()._set_spectrum(spectrum, mean_share)
        self.between = copy(self.between)
        self.between._set_spectrum(spectrum, mean_share)

    def _bind(self, sample_weight: Floats) -> None:
        super()._bind(sample_weight)
        masses = self.totals(self.mass)
        self.between = self.between.on(masses)
        self._shares = self.mass / np.where(masses > 0, masses, 1)[self.groups]

    def totals(self, values: Floats) -> Floats:
        return np.bincount(self.groups, values).astype(float, copy=False)

    def means(self, losses: Floats) -> Floats:
        """Return each group's loss, which is 0 without weight."""
        return np.minimum(self.totals(self._shares * losses), np.finfo(float).max)

    def reported_means(self, losses: Floats) -> Floats:
        """Return each group's loss, in which rows count alike if none has weight."""
        plain = self.totals(losses / np.bincount(self.groups)[self.groups])
        return np.where(self.between.mass > 0, self.means(losses), plain)

    def spread(self, values: Floats) -> Floats:
        return values[self.groups] * self._shares

    def weigh(self, losses: Floats, smoothing: float | None = None) -> Ranking:
        ranking = self.between.weigh(self.means(losses), smoothing)
        return ranking._replace(weights=self.spread(ranking.weights))

    def value(self, losses: Floats) -> float:
        return self.between.value(self.means(losses))

    def inliers(self, losses: Floats, floor: float = 0.0) -> Mask:
        return self.between.inliers(self.reported_means(losses), floor)[self.groups]

    @property
    def units(self) -> Risk:
        return self.between

    def pools(self, ranking: Ranking) -> Pools | None:
        totals = self.totals(ranking.weights)
        return self.between.pools(ranking._replace(weights=totals))

    def curvature(self, pools: Pools) -> RiskCurvature:
        # It is that of rows, with each group's mean gradient in place of a row's.
        pooled = pools.response > 0
        numbers = np.maximum(np.cumsum(pooled, dtype=np.intc) - 1, 0)[self.groups]
        roots, across = np.sqrt(pools.response), self.spread(pools.coefficients)
        terms = (
            OuterProducts(1, self.spread(roots), numbers, int(pooled.sum())),
            OuterProducts(-1, across, pools.pool[self.groups], len(pools.totals)),
        )
        return RiskCurvature(shared=terms)

    def unit_losses(self, losses: Floats) -> Floats:
        return self.means(losses)[self.groups]

    def share_of_units(self, count: int) -> float:
        return count / self.between.n_active

    def with_mass_floor(self) -> Self:
        between = self.between.with_mass_floor()
        return self if between is self.between else self.on(self.spread(between.mass))

    def sample(self, size: int, rng: np.random.Generator) -> Indices:
        count = self.between.n_active * size // self.n_active
        if count < _MIN_SAMPLED_GROUPS:
            return super().sample(size, rng)
        chosen = np.isin(self.groups, self.between.sample(count, rng), kind="table")
        return np.flatnonzero(chosen & (self.mass > 0))

    def merged(self, rows: Mask) -> Self:
        other, groups = copy(self), np.where(rows, -1, self.groups)
        other.groups = np.unique(groups, return_inverse=True)[1]
        return other.on(self.mass)

    def take(self, rows: Indices, sample_weight: Floats) -> Self:
        other = copy(self)
        other.groups = np.unique(self.groups[rows], return_inverse=True)[1]
        return other.on(sample_weight)


def make_risk(
    spectrum: Spectrum | str,
    sample_weight: Floats,
    groups: Indices | None,
    smoothing: float = 0.0,
    divergence: str = "chi2",
    mean_share: float = 0.0,
) -> Risk:
    """Return the risk over groups if there are any, else over rows."""
    options = smoothing, divergence, mean_share
    if groups is None:
        return RowRisk(spectrum, sample_weight, *options)
    return GroupRisk(spectrum, sample_weight, groups, *options)
