"""The likelihood of clusters plus a broad background, which explains the outliers.

Every row is explained by one or the other, so fits that trim unlike shares compare.
See Coretto and Hennig, "Robust improper maximum likelihood", 2016. All distances here
are squared, and a *cost* is a negative log density.
"""

from typing import NamedTuple, Self

import numpy as np

from ..._risks.base import Risk
from ..._utils.robust import normal_scale
from ..._utils.typing import Floats, Indices, Mask
from ..models.kmeans import ClusterProblem

# The background's variance is at least this multiple of the clusters'. So it takes no
# row from a cluster that is merely not Gaussian, or is fitted on few rows.
_BROADER = 6.0
# Beyond this multiple of that variance it is level, or a few rows would decide a fit.
REMOTE = 100.0
# A row is trimmed if the background explains it this many times better.
_ODDS = 20.0
# A refit leaves out this share of the rows more, or a third of the outliers' if less.
# Otherwise their edge would stretch a cluster, round by round, until it held them all.
_MARGIN = 0.03
_N_SCALES = 3.0  # the nearest that an image is trimmed, above the median one
OVERFLOW = 1e290  # stands for any greater distance
_STRAY = 0.1  # a smaller share of rows beside tied ones are outliers, not their noise


class Background(NamedTuple):
    """A Gaussian as wide as the table, which stretches to suit each row beyond."""

    remoteness: Floats  # each row's distance from the middle of the table
    typical: float

    @classmethod
    def of(cls, rows: ClusterProblem, middle: Floats, scales: Floats | None) -> Self:
        """Measure the rows, with each feature in units of its scale, if given."""
        if scales is None:
            return cls.at(rows.at(middle[None]).losses, rows.risk)
        return cls.at(rows.design.centered(middle).squared_norms(1 / scales), rows.risk)

    @classmethod
    def at(cls, remoteness: Floats, risk: Risk) -> Self:
        """Return the background of rows that lie so far from the middle."""
        remoteness = np.fmin(remoteness, OVERFLOW)
        return cls(remoteness, risk.typical(remoteness) or 1.0)

    def width(self, spread: float) -> float:
        """Return its least mean distance, beside clusters of this spread."""
        return max(self.typical, _BROADER * spread)

    def costs(self, spread: float, d: float) -> Floats:
        """Return them for each of ``d`` dimensions, beside clusters of this spread."""
        width = self.width(spread)
        ratios = np.minimum(self.remoteness, REMOTE * width) / width
        stretch = np.maximum(ratios, 1)
        return (np.log(2 * np.pi * width / d) + np.log(stretch) + ratios / stretch) / 2


class Evidence(NamedTuple):
    """What each row costs in a cluster and in the background, for each dimension."""

    labels: Indices
    own: Floats
    outlying: Floats
    dimension: float = 1.0
    choice: Floats | float = 0.0  # the cost of the row's cluster, if not in ``own``
    # A closer fit of the outliers. It would feed on itself if it chose them.
    fitted: Floats | float = np.inf

    def costs(self, share: float, dimension: float) -> tuple[Floats, Floats]:
        """Return both costs in all, if the background has this share of the rows."""
        own = self.choice + dimension * self.own - np.log1p(-share)
        return own, dimension * self.outlying - np.log(share)

    def losses(self, share: float, dimension: float = 1.0) -> Floats:
        """Return each row's negative log-likelihood."""
        own, outlying = self.costs(share, dimension)
        return -np.logaddexp(-own, -np.minimum(outlying, self.fitted - np.log(share)))


class Verdict(NamedTuple):
    """Clusters, with the rows that belong to them."""

    params: Floats
    evidence: Evidence
    share: float  # of the background
    kept: Mask
    core: Mask  # the kept rows on which the clusters are refitted


def outlying_share(risk: Risk, kept: Mask, n_rows: float) -> float:
    """Return the share of the background, which is never quite 0."""
    return float(np.clip(risk.mass @ ~kept, 0.5 / n_rows, 0.5))


def judge(params: Floats, evidence: Evidence, risk: Risk, share: float) -> Verdict:
    """Choose the rows, and at least half of them."""
    odds = np.subtract(*evidence.costs(share, evidence.dimension))
    kept = odds <= max(np.log(_ODDS), risk.quantile(odds, 0.5))
    trimmed = risk.mass @ ~kept
    level = max(1 - trimmed - min(_MARGIN, trimmed / 3), 0.5)
    core = kept & (odds <= risk.quantile(odds, level))
    return Verdict(params, evidence, share, kept, core)


def least_spread(distances: Floats, gap: float, risk: Risk) -> float:
    """Return a floor for the clusters' spread, so that none shrinks onto tied rows.

    Only rows nearer than the ``gap`` between two clusters can be their noise.
    """
    near = np.where(distances < gap, distances, 0)
    values = np.unique(near[risk.mass > 0])
    return min(float(values[len(values) // 4]), risk.quantile(near, 1 - _STRAY))


def median_and_scale(values: Floats, risk: Risk) -> tuple[float, float]:
    """Return the mean and the deviation that the values have if most are Gaussian."""
    median = risk.quantile(values, 0.5)
    return median, normal_scale(risk.quantile(np.abs(values - median), 0.5))


def noise_limit(distances: Floats, risk: Risk) -> float:
    """Return the greatest distance of a sound row from a low-rank component.

    Sound images differ much in their noise. Its cube root is nearly normal.
    """
    median, scale = median_and_scale(np.cbrt(distances), risk)
    return (median + _N_SCALES * scale) ** 3 * (1 + 1e-9)
