"""The size and the resolution of each feature, which make a mixture free of units."""

from typing import NamedTuple, Self

import numpy as np

from ..._problem.design.base import Design, View
from ..._utils.robust import median_and_mad
from ..._utils.typing import TINY, Floats

_CONSTANT = 1e-3  # the deviation that a constant feature is given
_CAP = 5.0  # in a scale, a deviation counts up to this multiple of the median one
_REACH = 0.999  # the share of a feature's deviations that lie within its reach


class Units(NamedTuple):
    """What the values of each feature show."""

    middle: Floats
    scales: Floats  # root mean squares, which a few extreme values cannot inflate
    widths: Floats  # the same without the gaps between clusters
    steps: Floats  # the range for which a value stands, if it is rounded or common

    @classmethod
    @np.errstate(over="ignore")
    def of(cls, X: Floats) -> Self:
        """Measure some rows. A constant feature has a scale of 0."""
        n, columns = len(X), np.sort(X.T).astype(float, copy=False)
        middle, gaps = columns[:, (n - 1) // 2], np.diff(columns)
        sizes = np.sort(np.abs(columns - middle[:, None]))
        usual = sizes[np.arange(len(sizes)), n - 1 - np.count_nonzero(sizes, 1) // 2]
        sizes = np.minimum(sizes / np.maximum(usual, TINY)[:, None], _CAP)
        scales = usual * np.sqrt(np.vecdot(sizes, sizes) / n)
        # The median of eight slices of a standard normal variable is 0.39 wide.
        lag = n // 8
        widths = np.sort(columns[:, lag:] - columns[:, : n - lag])[:, (n - lag) // 2]
        # A row ties with those before it in its run of equal values.
        places = np.arange(1, n)
        ties = (places - np.maximum.accumulate(places * (gaps > 0), axis=1)).sum(axis=1)
        least = np.min(gaps, axis=1, where=gaps > 0, initial=np.inf).clip(0, 2 * usual)
        steps = np.maximum(least, 6 * ties / n**2 * np.minimum(scales, usual))
        return cls(middle, scales, widths / 0.39, steps)

    @property
    @np.errstate(over="ignore")
    def floors(self) -> Floats:
        """The variances that those ranges hide."""
        return np.where(self.scales > 0, self.steps**2 / 12, _CONSTANT**2)

    @property
    def divisors(self) -> Floats:
        """The scales, and for a constant feature the deviation that it is given."""
        return np.where(self.scales > 0, self.scales, _CONSTANT)

    def completed(self, table: Design, mass: Floats) -> Self:
        """Add the features that differ in so few rows that the sample missed them."""
        if self.scales.all():
            return self
        rare = table.viewed(View(self.middle, (self.scales == 0).astype(float)))
        sizes = np.sqrt(rare.moments(mass)[1] * np.count_nonzero(mass))
        return self._replace(scales=self.scales + sizes, steps=self.steps + sizes)

    @np.errstate(over="ignore")
    def reaches(self, X: Floats) -> Floats:
        """Return how far each feature reaches from its middle, outliers apart.

        Unlike a scale, that is much the same for a pixel that is mostly blank or
        slightly noisy as for any other.
        """
        deviations, scales = np.abs(X - self.middle.astype(X.dtype)), self.divisors
        lengths = np.log1p(np.linalg.norm(deviations / scales, axis=1).clip(0, 1e300))
        median, mad = median_and_mad(lengths)
        usual = np.sort(deviations[lengths <= median + _CAP * mad].T)
        reaches = usual[:, int(_REACH * usual.shape[1])].astype(float)
        return np.where(reaches > 0, reaches, np.maximum(usual[:, -1], scales))
