"""The coordinates in which the search runs: few, standardised and not redundant."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import qr

from ..._problem.design.base import Design, LocalDesign
from ..._utils.typing import ROUND_OFF, Floats, Indices
from ..models.units import Units

MAX_FEATURES = 20  # a wider table is searched in so many leading components
_FINEST = 1e-3  # of a feature's scale; values that differ by less count as tied
_FARTHEST = 1e3  # scales, beyond which values are taken on a logarithmic scale
_REDUNDANT = 1e-5  # a feature with a smaller part of its own follows from the others


@dataclass(frozen=True)
class Points:
    """Distinct rows, and how often each counts."""

    X: Floats
    counts: Floats
    blur: Floats  # the variance that each feature's rounded or tied values hide
    stretch: Floats
    is_round: bool  # whether the features share one unit, and clusters are spheres

    @classmethod
    def of(cls, X: Floats, counts: Floats, is_round: bool, one_unit: bool) -> Self:
        """Standardise a dense table, which has some feature that varies."""
        copies = counts * min(10 * len(X) / counts.sum(), 1)
        units = Units.of(X.repeat(np.maximum(copies.round(), 1).astype(int), axis=0))
        varies = units.varies
        X, scales = (X - units.middle)[:, varies], units.scales[varies]
        # A value that many rows share stands for a range of values.
        steps = np.maximum(units.ties[varies], _FINEST * scales)
        steps = np.maximum(steps, units.steps[varies])
        stretch = scales / np.clip(units.widths[varies], scales / 4, scales)
        if one_unit:
            stretch[:]=1
            scales = scales.max() * np.mean((scales / scales.max()) ** 2) ** 0.5
        with np.errstate(over="ignore"):
            X = (X / scales).clip(-1e300, 1e300)
        if (far := np.abs(X) > _FARTHEST).any():
            X[far] = (
                _FARTHEST * np.sign(X[far]) * (1 + np.log(np.abs(X[far]) / _FARTHEST))
            )
        needed = np.s_[:] if is_round else _independent(X)
        blur = np.minimum(steps / scales, _FARTHEST)[needed] ** 2 / 12
        return cls(np.ascontiguousarray(X[:, needed]), counts, blur, stretch[needed], is_round)

    @cached_property
    def n_rows(self) -> float:
        """The total count."""
        return float(self.counts.sum())

    def median(self, values: Floats) -> float:
        """Return the median of a value of the rows."""
        order = values.argsort()
        return values[order[self.counts[order].cumsum().searchsorted(self.n_rows / 2)]]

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
        """Each row's 1, features and products. Any squared distance is a sum of these."""
        X, (first, second) = self.X, self.pairs
        return np.ascontiguousarray(
            np.column_stack([np.ones(len(X)), X, X[:, first] * X[:, second]])
        )

    def sums(self, labels: Indices, k: int) -> Floats:
        """Return the sum of the terms of the rows that have each label."""
        design = LocalDesign(self.terms)
        return design.group_sums(self.counts, labels.astype(np.intc), k)[:, :-1]

    def scatters(self, counts: Floats, sums: Floats) -> tuple[Floats, Floats]:
        """Return the means and the blurred scatters, from weighted sums of the terms."""
        (first, second), d = self.pairs, self.X.shape[1]
        sums = sums / np.maximum(sums[:, :1], 1e-300)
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
            pulls, products = (
                np.vecdot(precisions, means[:, None]),
                precisions[:, *self.pairs],
            )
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


def leading_components(design: Design, counts: Floats) -> Floats:
    """Return the rows along their leading axes, and then their distance from those.

    No row counts as longer than the median one, so outliers do not turn the axes.
    """
    mass = counts / counts.sum()
    design = design.centered(design.median(mass))
    squares = np.minimum(design.squared_norms(), 1e300)
    weights = mass / np.maximum(squares, np.median(squares) or 1)
    axes = np.random.default_rng(0).standard_normal((MAX_FEATURES, design.shape[1] + 1))
    axes[:, -1] = 0
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(4):
            along = np.nan_to_num(design.matmul(axes)) * (squares < 1e300)[:, None]
            axes[:, :-1] = np.linalg.qr(design.rmatmul(weights, along)[:, :-1].T)[0].T
        along = np.nan_to_num(design.matmul(axes)).clip(-1e140, 1e140)
    rest = np.sqrt(np.abs(squares - np.vecdot(along, along)))
    X = np.column_stack([along, rest])
    # Round-off must not pass for a feature, once it is standardised.
    return X * (X**2 > 1e4 * ROUND_OFF * squares[:, None])
