"""The size and the resolution of each feature, which make a mixture free of units."""

from typing import NamedTuple, Self

import numpy as np

from ..._problem.design.base import Design, View
from ..._utils.typing import Floats, Mask

# A feature's scale comes from the widths of this many slices of its distinct values.
_N_SLICES = 8
_WIDTH = 3.15  # that makes the scale of a standard normal variable 1
_CONSTANT = 1e-3  # the deviation that a constant feature is given


class Units(NamedTuple):
    """What the distinct values of each feature show."""

    scales: Floats
    floors: Floats  # the variances of their rounding
    blur: Floats  # the variance of the range for which a common value stands
    varies: Mask

    @classmethod
    def of(cls, sample: Design, table: Design, mass: Floats) -> Self:
        """Measure a sample of the distinct rows of a table.

        The scale is how widely the values lie where they are dense. Neither outliers
        nor the gaps between clusters add to it, and it is the same for a pixel that
        is mostly blank as for any other.
        """
        columns = np.sort(sample.gather(np.arange(sample.shape[0])).T)
        widths, steps, ties = np.transpose([_measure(column) for column in columns])
        if not widths.all() and sample.shape[0] < np.count_nonzero(mass):
            # The sample may have missed the few rows in which a feature differs.
            pivot = np.where(widths > 0, 0, 1.0)
            rare = table.viewed(View(columns[:, 0].astype(float), pivot))
            missed = np.sqrt(rare.moments(mass)[1] * np.count_nonzero(mass))
            widths, steps = (np.where(widths > 0, a, missed) for a in (widths, steps))
        varies = widths > 0
        with np.errstate(over="ignore"):
            floors = np.where(varies, steps**2 / 12, _CONSTANT**2)
            blur = (ties * widths) ** 2 / 12
        return cls(np.where(varies, widths / _WIDTH, _CONSTANT), floors, blur, varies)

    def standard(self) -> Self:
        """Return the units of the features once they are divided by their scales."""
        floors, blur = (v / self.scales / self.scales for v in (self.floors, self.blur))
        return type(self)(np.ones(len(floors)), floors, blur, self.varies)

    def common(self) -> Self:
        """Return those of features that are to be compared as they are."""
        return self._replace(scales=np.ones(len(self.scales)))


def _measure(ascending: Floats) -> tuple[float, float, float]:
    """Return a column's width, its least step, and the chance that two rows tie."""
    (firsts,) = np.nonzero(np.r_[True, ascending[1:] != ascending[:-1]])
    values, n = ascending[firsts].astype(float), len(ascending)
    if len(values) == 1:
        return 0.0, 0.0, 0.0
    lag, counts = max(len(values) // _N_SLICES, 1), np.diff(firsts, append=n)
    slices = np.quantile(values[lag:] - values[:-lag], 0.5, method="lower")
    ties = counts @ (counts - 1) / (n * (n - 1))
    return slices * (len(values) - 1) / lag, np.diff(values).min(), ties
