"""The coordinates in which the search runs: few, standardised and not redundant."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import qr

from ..._problem.design.base import Design, LocalDesign
from ..._utils.typing import ROUND_OFF, TINY, Floats, Indices
from ..models.units import Units

MAX_FEATURES = 20  # the most leading components in which a wide table is searched
_FINEST = 1e-3  # of a feature's scale; values that differ by less count as tied
_REDUNDANT = 1e-5  # a feature with a smaller part of its own follows from the others


@dataclass(frozen=True)
class Points:
    """Distinct rows, and how often each counts."""

    X: Floats
    counts: Floats
    blur: Floats  # the variance that each feature's rounded or tied values hide
    stretch: Floats  # by which the gaps between clusters have shrunk each feature
    is_round: bool  # whether the features share one unit, and clusters are spheres

    @classmethod
    def of(cls, X: Floats, counts: Floats, is_round: bool, one_unit: bool) -> Self:
        """Standardise a table, by one factor if its features have ``one_unit``."""
        copies = np.round(counts * min(10 * len(X) / counts.sum(), 1)).clip(1)
        units = Units.of(X.repeat(copies.astype(int), axis=0))
        middle, scales, widths, steps = (each[units.scales > 0] for each in units)
        steps = np.maximum(steps, _FINEST * scales)
        if one_unit:
            rms = scales.max() * np.mean((scales / scales.max()) ** 2) ** 0.5
            scales = widths = np.full(len(scales), rms)
        with np.errstate(over="ignore"):
            X = ((X[:, units.scales > 0] - middle) / scales).clip(-1e300, 1e300)
        # Remote values go on a logarithmic scale, or their squares would cost digits.
        far = np.abs(X) * _FINEST > 1
        X[far] = np.sign(X[far]) * (1 + np.log(np.abs(X[far]) * _FINEST)) / _FINEST
        needed = np.arange(X.shape[1]) if is_round else _independent(X)
        blur = (steps / scales) ** 2 / 12
        stretch = scales / widths.clip(scales / 4, scales)
        return cls(X.take(needed, 1), counts, blur[needed], stretch[needed], is_round)

    @cached_property
    def n_rows(self) -> float:
        """The total count."""
        return float(self.counts.sum())

    @cached_property
    def pairs(self) -> tuple[Indices, Indices]:
        """The features whose products a covariance needs. The squares come first."""
        own = np.arange(self.X.shape[1])
        if self.is_round:
            return own, own
        first, second = np.nonzero(own[:, None] < own)
        return np.append(own, first), np.append(own, second)

    @cached_property
    def terms(self) -> Floats:
        """Each row's 1, features and products, of which a squared distance is a sum."""
        X, (first, second) = self.X, self.pairs
        return np.ascontiguousarray(
            np.column_stack([np.ones(len(X)), X, X[:, first] * X[:, second]])
        )

    def sums(self, labels: Indices, k: int) -> Floats:
        """Return the sum of the terms of the rows that have each label."""
        design = LocalDesign(self.terms)
        return design.group_sums(self.counts, labels.astype(np.intc), k)[:, :-1]

    def scatters(self, counts: Floats, sums: Floats) -> tuple[Floats, Floats]:
        """Return the means and blurred scatters, from weighted sums of the terms."""
        (first, second), d = self.pairs, self.X.shape[1]
        sums = sums / np.maximum(sums[:, :1], TINY)
        means, products = sums[:, 1 : d + 1], sums[:, d + 1 :]
        products[:, :d] = products[:, :d] * (1 + ROUND_OFF) + self.blur
        products -= means[:, first] * means[:, second]
        products *= counts[:, None]
        if self.is_round:
            return means, products
        scatters = np.empty((len(counts), d, d))
        scatters[:, first, second] = scatters[:, second, first] = products
        return means, scatters

    def forms(self, means: Floats, precisions: Floats) -> Floats:
        """Return the factors on the terms that give 1 plus each squared distance."""
        d = self.X.shape[1]
        if precisions.ndim == 2:
            pulls, products = precisions * means, precisions
        else:
            pulls = np.vecdot(precisions, means[:, None])
            products = precisions[:, *self.pairs]
            products[:, d:] *= 2
        constants = 1 + np.vecdot(pulls, means) + products[:, :d] @ self.blur
        return np.concatenate([constants[:, None], -2 * pulls, products], axis=1)


def _independent(X: Floats) -> Indices:
    """Return features that determine the others."""
    rows = X - X[np.abs(X).sum(axis=1).argmin()]
    rows /= np.maximum(np.sqrt(np.vecdot(rows, rows)), 1)[:, None]
    R, order = qr(rows, mode="r", pivoting=True, check_finite=False)
    sizes = np.abs(R.diagonal())
    return np.sort(
        order[: len(sizes)][sizes >= min(_REDUNDANT * len(X) ** 0.5, sizes[0])]
    )


def leading_components(design: Design, counts: Floats, n_axes: int) -> Floats:
    """Return the rows along their leading axes, and then their distance from those.

    No row counts as longer than the median one, so outliers do not turn the axes.
    """
    mass = counts / counts.sum()
    design = design.centered(design.median(mass))
    squares = np.minimum(design.squared_norms(), 1e300)
    weights = mass / np.maximum(squares, np.median(squares) or 1)
    axes = np.random.default_rng(0).standard_normal((n_axes, design.shape[1] + 1))
    axes[:, -1] = 0
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(4):
            along = np.nan_to_num(design.matmul(axes)) * (squares < 1e300)[:, None]
            axes[:, :-1] = np.linalg.qr(design.rmatmul(weights, along)[:, :-1].T)[0].T
        along = np.nan_to_num(design.matmul(axes)).clip(-1e140, 1e140)
    rest = np.sqrt(np.abs(squares - np.vecdot(along, along)))
    X = np.column_stack([along, rest])
    # Round-off must not pass for a feature, once it is standardised.
    return X * (1e4 * ROUND_OFF * squares[:, None] < X**2)
