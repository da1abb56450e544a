"""The interface of a risk, and what all risks share.

Under a rising spectrum, with ``p`` the rows' masses and ``nu`` the smoothing::

    risk(losses) = max over feasible weights of  weights @ losses - nu * D(weights, p)

See Mehta, Roulet, Pillutla, Liu and Harchaoui, "Stochastic Optimization for Spectral
Risk Measures", AISTATS 2023.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import rel_entr

from .._kernels.ordering import sort_with_order
from .._utils.parameters import check_number, check_option
from .._utils.typing import EPS, TINY, Floats, Indices, Mask
from ..spectra import Spectrum, Superquantile, _Attitude, _Blend, _resolve_spectrum

# The gradient of the KL divergence takes each weight as at least this share of its
# mass, so that a weight which has underflowed can grow again.
_LEAST_RATIO = 1e-13
# The width over which a density is measured at 0.
_NARROW = 1e-6
# A smaller density at 0 is of no use to a proof.
_LEAST_DENSITY = 1e-2
_UNSORTED = np.empty(0, np.intp), np.empty((0, 2), np.intp)


class Ranking(NamedTuple):
    """Risk weights, with the pools inside which they vary smoothly with the losses."""

    weights: Floats  # of each row
    order: Indices  # the units that were sorted, by ascending loss
    pools: Indices  # shape (n_pools, 2): each pool's start and stop in ``order``
    smoothing: float

    @classmethod
    def fixed(cls, weights: Floats) -> Self:
        """Return weights that do not respond to the losses."""
        return cls(weights, *_UNSORTED, 0.0)


class Pools(NamedTuple):
    """The units whose risk weights respond to their losses.

    Within a pool, the weights' Jacobian is ``diag(r) - outer(r, r) / sum(r)``.
    """

    response: Floats  # ``r`` for each unit, and 0 outside the pools
    pool: Indices  # of each unit
    totals: Floats  # ``sum(r)`` for each pool

    @property
    def coefficients(self) -> Floats:
        """``r / sqrt(sum(r))`` for each unit."""
        roots = np.sqrt(np.maximum(self.totals, TINY))
        return self.response / roots[self.pool]

    def centered(self, change: Floats) -> Floats:
        """Return a change in the units' losses, less its mean in each pool."""
        sums = np.bincount(self.pool, self.response * change, len(self.totals))
        return change - (sums / np.maximum(self.totals, TINY))[self.pool]


class OuterProducts(NamedTuple):
    """``sign * sum(outer(s, s))``, where each ``s`` is a weighted sum of gradients."""

    sign: int
    coefficients: Floats  # of each row's gradient; 0 leaves the row out
    sets: Indices  # the sum to which each row belongs
    n_sets: int


class RiskCurvature(NamedTuple):
    """What the weights' response to the losses adds to an objective's Hessian."""

    own: Floats | None = None  # the factor of each row's ``outer(gradient, gradient)``
    shared: Iterable[OuterProducts] = ()


class Risk(ABC):
    """A spectral risk of the losses of one weighted sample.

    ``mass`` holds the rows' probabilities. The *units* that are ranked are the rows,
    or ``groups`` of them. The share ``mean_share`` of the weight goes by mass alone.
    """

    groups: Indices | None = None  # of each row

    def __init__(
        self,
        spectrum: Spectrum | str,
        sample_weight: Floats,
        smoothing: float = 0.0,
        divergence: str = "chi2",
        mean_share: float = 0.0,
    ) -> None:
        check_number("smoothing", smoothing, 0)
        check_option("divergence", divergence, ("chi2", "kl"))
        self._set_spectrum(_resolve_spectrum(spectrum), mean_share)
        if smoothing > 0 and not self.convex:
            raise ValueError(
                f"smoothing={smoothing} needs a non-decreasing spectrum, and "
                f"{self.spectrum!r} is decreasing. Use smoothing=0."
            )
        self.smoothing = float(smoothing)
        self.kl = divergence == "kl" and smoothing > 0
        self._bind(sample_weight)

    def _set_spectrum(self, spectrum: Spectrum, mean_share: float) -> None:
        self.spectrum, self.mean_share = spectrum, mean_share
        self._blend = _Blend(spectrum, mean_share) if mean_share else spectrum
        self.shape = self._blend._shape()
        self.is_mean = self.shape.attitude is _Attitude.MEAN
        self.is_averse = self.shape.attitude is _Attitude.AVERSE
        self.convex = self.is_mean or self.is_averse
        for cached in "kept_share", "least_density":
            vars(self).pop(cached, None)
        # A trimming risk may only play large losses down, or give them no weight.
        self.drops_rows = self.shape.end < 1

    @property
    def has_flat_tail(self) -> bool:
        """Whether it is an unsmoothed superquantile, or its blend with the mean."""
        return self.is_averse and self.shape.flat and self.smoothing == 0

    def _bind(self, sample_weight: Floats) -> None:
        largest = float(sample_weight.max())
        self.mass: Any = sample_weight / largest
        total = float(self.mass.sum())
        self.mass /= total
        self.total_weight = total * largest
        self.n_active = int(np.count_nonzero(self.mass))
        is_full = self.n_active == len(self.mass)
        self._active = None if is_full else self.mass.nonzero()[0]
        self._active_mass = self._compress(self.mass)
        self.equal = bool(self._active_mass.min() == self._active_mass.max())

    def _compress(self, values: Floats) -> Floats:
        return values if self._active is None else values[self._active]

    @abstractmethod
    def weigh(self, losses: Floats, smoothing: float | None = None) -> Ranking:
        """Return the weights that attain the risk, under this or another smoothing."""

    @abstractmethod
    def value(self, losses: Floats) -> float:
        """Return the risk."""

    @property
    @abstractmethod
    def units(self) -> "Risk":
        """The risk of the units' own losses."""

    def means(self, losses: Floats) -> Floats:
        """Return each unit's loss."""
        return losses

    def totals(self, values: Floats) -> Floats:
        """Return the sum of a value over each unit's rows."""
        return values

    def spread(self, values: Floats) -> Floats:
        """Share each unit's value among its rows, in proportion to their masses."""
        return values

    @abstractmethod
    def pools(self, ranking: Ranking) -> Pools | None:
        """Return the pools of a ranking, if it has any."""

    @abstractmethod
    def curvature(self, pools: Pools) -> RiskCurvature:
        """Return its part of the Hessian."""

    def nearest_weights(self, weights: Floats) -> Floats:
        """Return the feasible weights that are nearest to these, in the divergence."""
        return self.weigh(self.divergence_gradient(weights), 1.0).weights

    @abstractmethod
    def with_mass_floor(self) -> Self:
        """Return an equal risk without very light units, if there is one.

        A proximal weight moves in proportion to its mass. The largest loss alone does
        not depend on the masses, and can give the lightest unit all the weight.
        """

    def sample(self, size: int, rng: np.random.Generator) -> Indices:
        """Return about ``size`` sorted rows on which the risk is much the same."""
        picks = rng.choice(self.n_active, size, replace=False)
        return np.flatnonzero(self.mass)[np.sort(picks)]

    def unit_losses(self, losses: Floats) -> Floats:
        """Return, for each row, the loss of the unit that it belongs to."""
        return losses

    def share_of_units(self, count: int) -> float:
        """Return about the mass of this many units."""
        return count / self.n_active

    def without_mean(self) -> Self:
        """Return the risk of the spectrum alone."""
        other = copy(self)
        other._set_spectrum(self.spectrum, 0.0)
        return other.on(self.mass)

    def as_top_share(self, share: float) -> Self:
        """Return the superquantile of a table whose worst ``share`` these rows are."""
        other, level = copy(self), max(1 - (1 - self.shape.start) / share, 0.0)
        other._set_spectrum(Superquantile(level), 0.0)
        return other.on(self.mass)

    def merged(self, rows: Mask) -> Self:
        """Return the risk in which these rows are one group, if it ranks groups."""
        return self

    def take(self, rows: Indices, sample_weight: Floats) -> Self:
        """Return the same risk on some of the rows, with new weights."""
        return self.on(sample_weight)

    def on(self, sample_weight: Floats) -> Self:
        """Return the same risk under other sample weights."""
        other = copy(self)
        other._bind(sample_weight)
        return other

    @cached_property
    def kept_share(self) -> float:
        """The share of the mass that counts: one over the density at 0, at most 1."""
        if self.convex or self.shape.flat:
            return self.shape.end
        return min(_NARROW / float(self._blend.cdf(np.array([_NARROW]))[0]), 1.0)

    @cached_property
    def least_density(self) -> float:
        """About the density at 0 of a rising spectrum without a flat tail."""
        if self.is_averse and self.shape.flat:
            return 0.0
        density = float(self._blend.cdf(np.array([_NARROW]))[0]) / _NARROW
        return density if density >= _LEAST_DENSITY else 0.0

    def sigma(self, n: int) -> Floats:
        """Return the weight of each rank among ``n`` equally likely losses."""
        return self._blend._discretize(np.arange(n + 1) / n, self.shape)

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

    def divergence_gradient(self, weights: Floats) -> Floats:
        """Return the divergence's gradient at these weights, up to a constant."""
        ratio = (
            weights / self.mass
            if self._active is None
            else np.divide(
                weights, self.mass, out=np.ones_like(weights), where=self.mass > 0
            )
        )
        if self.kl:
            return np.log(np.maximum(ratio, _LEAST_RATIO))
        ratio -= 1
        return ratio

    def quantile(self, values: Floats, level: float) -> float:
        """Return the least value at or below which this share of the mass lies."""
        return float(self.quantiles(values, level))

    def quantiles(self, values: Floats, levels: Floats | float) -> Floats:
        """Return :meth:`quantile` at each level."""
        values = self._compress(values)
        # A cumulative mass that should equal the level may fall short by round-off.
        levels = levels * (1 - (len(values) + 3) * EPS)
        if self.equal:
            ranks = np.intp(levels * len(values))
            (values := values.copy()).partition(ranks)
            return values[ranks]
        ascending, order = sort_with_order(np.ascontiguousarray(values))
        totals = cumulate(self._active_mass[order])
        return ascending[np.searchsorted(totals[1:], levels)]

    def typical(self, sizes: Floats) -> float:
        """Return the median of the sizes above 0, times their share of the mass."""
        mass = self.mass * (sizes > 0)
        share = float(mass.sum())
        return share and share * self.on(mass).quantile(sizes, 0.5)

    def cutoff(self, losses: Floats, floor: float = 0.0) -> float:
        """Return the loss above which a row is trimmed. Up to ``floor``, losses tie."""
        if not self.drops_rows:
            return np.inf
        return max(self.quantile(losses, self.shape.end), floor)

    def inliers(self, losses: Floats, floor: float = 0.0) -> Mask:
        """Return the rows that are not trimmed."""
        return losses <= self.cutoff(losses, floor)


def cumulate(mass: Floats) -> Floats:
    """Return cumulative masses that start at 0 and end at exactly 1."""
    levels = np.zeros(len(mass) + 1)
    np.cumsum(mass, out=levels[1:])
    levels /= levels[-1]
    return levels
