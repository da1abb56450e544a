"""The size and the resolution of each feature, which make a mixture free of units."""

from typing import NamedTuple, Self

import numpy as np

from ..._problem.design.base import Design, View
from ..._utils.robust import median_and_mad
from ..._utils.typing import Floats, Mask

_CONSTANT = 1e-3  # the deviation that a constant feature is given
_CAP = 5.0  # in a scale, a deviation counts up to this multiple of the median one
_REACH = 0.999  # the share of a feature's deviations that lie within its reach


class Units(NamedTuple):
    """What the values of each feature show."""

    middle: Floats
    scales: Floats  # root mean squares, which a minority of wild values cannot inflate
    widths: Floats  # the same where the values are dense, without the gaps between clusters
    steps: Floats  # the least differences between values
    ties: Floats  # the ranges for which values stand, if many rows share them
    varies: Mask

    @classmethod
    def of(cls, X: Floats) -> Self:
        """Measure distinct rows."""
        n, columns = len(X), np.sort(X.T)
        middle, features = columns[:, (n - 1) // 2].astype(float), np.arange(X.shape[1])
        with np.errstate(over="ignore"):
            gaps, sizes = np.diff(columns), np.sort(np.abs(columns - middle[:, None]))
        n_off = np.count_nonzero(sizes, axis=1)
        varies = n_off > 0
        usual = np.where(varies, sizes[features, n - 1 - n_off // 2], 1)
        sizes = np.minimum(sizes, _CAP * usual[:, None]) / usual[:, None]
        scales = np.where(
            varies, usual * np.sqrt(np.vecdot(sizes, sizes) / n), _CONSTANT
        )
        # A row ties with those before it in its run of equal values.
        places = np.arange(1, n)
        ties = (places - np.maximum.accumulate(places * (gaps > 0), axis=1)).sum(axis=1)
        steps = np.where(
            varies, np.min(gaps, axis=1, where=gaps > 0, initial=np.inf), 0
        )
        lag = max(n // 8, 1)
        slices = np.sort(columns[:, lag % n :] - columns[:, : n - lag % n])
        widths = slices[:, slices.shape[1] // 2] * (n / lag / 3.15)
        return cls(middle, scales, widths, steps, 6 * ties / n**2 * np.minimum(scales, usual), varies)

    @property
    def floors(self) -> Floats:
        """The variances that rounding hides. A common value stands for a wide range."""
        ranges = np.maximum(self.steps, self.ties)
        with np.errstate(over="ignore"):
            return np.where(self.varies, ranges**2 / 12, _CONSTANT**2)

    def completed(self, table: Design, mass: Floats) -> Self:
        """Add the features that differ in so few rows that the sample missed them."""
        if self.varies.all():
            return self
        rare = table.viewed(View(self.middle, 1.0 * ~self.varies))
        sizes = np.sqrt(rare.moments(mass)[1] * np.count_nonzero(mass))
        scales, steps = (
            np.where(sizes > 0, sizes, a) for a in (self.scales, self.steps)
        )
        return self._replace(
            scales=scales, steps=steps, varies=self.varies | (sizes > 0)
        )

    @np.errstate(over="ignore")
    def reaches(self, X: Floats) -> Floats:
        """Return how far each feature reaches from its middle, wild rows apart.

        Unlike a scale, that is much the same for a pixel that is mostly blank or
        slightly noisy as for any other.
        """
        deviations = np.abs(X - self.middle.astype(X.dtype))
        lengths = np.log1p(
            np.linalg.norm(deviations / self.scales, axis=1).clip(0, 1e300)
        )
        median, mad = median_and_mad(lengths)
        usual = np.sort(deviations[lengths <= median + _CAP * mad].T)
        reaches = usual[:, int(_REACH * usual.shape[1])].astype(float)
        return np.where(reaches > 0, reaches, np.maximum(usual[:, -1], self.scales))
