"""The distinct rows of a table, as points whose neighbours are of their own class."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.preprocessing import normalize

from ..._problem.design.base import join_rows
from ..._problem.design.sample import distinct_sample
from ..._utils.robust import median_and_mad, normal_scale
from ..._utils.typing import Floats, Indices, Mask, MatrixLike
from ..models.low_rank import Components, LowRankProblem
from ..models.pieces import first_erasure
from .neighbours import Points

_N_AXES, _ROWS_PER_AXIS = 50, 25  # enough to tell images apart, without their noise
_MAX_NODES = 100_000
_SINGLE_ROWS = 4000  # for the one component that gives the coordinates, and in a batch
_EXTREME = 100.0  # a row at this multiple of the limit would distort any piece
_TEXTURE = 1.5  # what lies off the axes counts this much more than what is along them


def noise_limit(distances: Floats) -> float:
    """Return the greatest distance of an inlier from a low-rank component.

    Images differ much in their noise. Its cube root is nearly normal.
    """
    median, mad = median_and_mad(np.cbrt(distances))
    return float(median + 3 * normal_scale(float(mad))) ** 3 * (1 + 1e-9)


class Frame(NamedTuple):
    """One component of a high rank that ignores corrupted rows, and an empty row."""

    single: Components
    blank: Floats

    @classmethod
    def of(cls, table: LowRankProblem, rows: Indices) -> Self:
        """Fit both on these rows."""
        few = table.on(table.rows.take(rows, np.ones(len(rows))))
        rank = min(_N_AXES, len(rows) // _ROWS_PER_AXIS, few.design.shape[1] // 2)
        few = replace(few, covariance=replace(few.covariance, rank=rank))
        middle = few.design.median(few.risk.mass)
        factors = None if few.scales is None else 1 / few.scales
        distances = few.design.centered(middle).squared_norms(factors)
        kept, labels = distances <= np.median(distances), np.zeros(len(rows), np.intc)
        params = few.from_partition(middle[None], labels, kept / kept.sum())
        for _ in range(2):
            point = few.at(params)
            kept = point.distances <= noise_limit(point.distances)
            params = few.refit(params, point.responsibilities, kept / kept.sum())
        single, X = few.components(params), few.design.gather(np.flatnonzero(kept))
        ends = np.array([X.min(axis=0), X.max(axis=0)], float)
        gaps = np.abs(single.standard(ends - single.means)).sum(axis=1)
        return cls(single, ends[gaps.argmin()])

    @np.errstate(all="ignore")
    def places(self, X: MatrixLike) -> Points:
        """Return the offsets from the blank: along some axes, and then off them."""
        single, dtype = self.single, self.single.precision(X.dtype)
        axes = np.vstack([single.axes[0], single.standard(single.means - self.blank)])
        offsets = single.standard(X - self.blank.astype(dtype))
        inside = offsets @ np.linalg.qr(axes.T)[0].astype(dtype)
        off = np.sqrt(np.abs(np.vecdot(offsets, offsets) - np.vecdot(inside, inside)))
        places = np.column_stack([inside, off]) / np.sqrt(single.noise)
        return places.astype(np.float32)


@dataclass(frozen=True)
class Nodes:
    """Distinct rows, in a random order that depends only on their values."""

    rows: Indices
    mass: Floats  # with that of their copies
    frame: Frame
    places: Points
    corrupted: Mask  # the rows that are far from the frame's component
    noisy: Mask  # those of them that are mostly noise, but not extreme
    blank: Mask

    @classmethod
    def of(cls, table: LowRankProblem, rng: np.random.Generator) -> Self:
        """Take all the rows, or a sample of a long table."""
        design = table.design
        rows, mass = distinct_sample(design, table.risk, _MAX_NODES, rng, table.scales)
        order = rng.permutation(len(rows))
        rows, mass = rows[order], mass[order] / mass.sum()
        frame = Frame.of(table, rows[:_SINGLE_ROWS])
        measure = frame.single.measure(design.dtype)

        def describe(batch: Indices) -> tuple[Any, ...]:
            X = design.gather(batch)
            blank = first_erasure(X, frame.blank[None], frame.single) >= 0
            return frame.places(X), measure(X)[:, 0], blank

        batches = np.array_split(np.sort(rows), 2 * len(rows) // _SINGLE_ROWS + 1)
        parts = join_rows(list(map(describe, batches)))
        places, distances, blank = (part[rows.argsort().argsort()] for part in parts)
        limit = noise_limit(distances)
        # A faint row has little noise in all, even if it holds nothing else.
        with np.errstate(all="ignore"):
            shares = np.nan_to_num(places[:, -1] ** 2 / np.vecdot(places, places))
        shapeless = shares > noise_limit(shares.astype(float))
        corrupted = (distances > limit) | shapeless
        noisy = shapeless & (distances < _EXTREME * limit)
        return cls(rows, mass, frame, places, corrupted, noisy, blank)

    def shapes(self, chosen: Mask) -> Points:
        """Return centred points at which a faint row lies near a bold one like it."""
        points = normalize(self.places[chosen])
        points[:, -1] *= _TEXTURE
        return points - points.mean(axis=0)
