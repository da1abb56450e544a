"""The objective of k-means."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..._problem.design.base import Design, LocalDesign, middle_of
from ..._risks.base import Risk
from ..._risks.row_risk import RowRisk
from ..._utils.typing import Floats, Indices, Mask, MatrixLike

# An expanded square below this share of its terms has lost too many digits.
_CANCELLED = 1e-4


class Assignment(NamedTuple):
    """Centres, with each row's nearest one and squared distance to it."""

    params: Floats
    labels: Indices
    losses: Floats
    clearances: Floats  # lower bounds on the distance to the other centres


@dataclass(frozen=True)
class ClusterProblem:
    """Minimise the risk of the squared distances to the nearest centre."""

    design: Design
    risk: Risk
    floor = 0.0

    def take(self, rows: Indices, weights: Floats) -> Self:
        """Return the problem of some rows with new sample weights, in memory."""
        return type(self)(self.design.take(rows), self.risk.take(rows, weights))

    def on_kept(self, kept: Mask) -> Self:
        """Return the problem of the mean loss of the kept rows."""
        return type(self)(self.design, RowRisk("uniform", self.risk.mass * kept))

    def stretched(self, factors: Floats) -> Self:
        """Return the problem of dense rows times a factor for each feature."""
        X = self.design.gather(np.arange(self.design.shape[0]))
        with np.errstate(over="ignore"):
            X *= factors
        largest = np.finfo(X.dtype).max ** 0.99
        X.clip(-largest, largest, out=X)
        return type(self)(LocalDesign(X), self.risk)

    def at(self, centers: Floats, previous: Assignment | None = None) -> Assignment:
        """Assign each row to its nearest centre, sooner from an earlier assignment."""
        hint = None
        if previous is not None:
            # No other centre has come closer than the farthest of them has moved.
            with np.errstate(over="ignore"):
                shifts = np.linalg.norm(centers - previous.params, axis=1)
            others = np.full(len(shifts), shifts.max())
            others[shifts.argmax()] = np.delete(shifts, shifts.argmax()).max(initial=0)
            clearances = previous.clearances * (1 - 1e-9) - others[previous.labels]
            hint = previous.labels, clearances
        return Assignment(centers, *self.design.nearest(centers, hint))

    def objective(self, point: Assignment) -> float:
        """Return the objective."""
        return self.risk.value(point.losses)

    def reseed(self, centers: Floats, point: Assignment, weights: Floats) -> Indices:
        """Move the centres of empty clusters onto inliers, in place, and list them."""
        # Under risk aversion a tight cluster carries no weight, yet is not empty.
        weights = self.risk.mass if self.risk.convex else weights
        empty = np.flatnonzero(np.bincount(point.labels, weights, len(centers)) == 0)
        if len(empty) == 0:
            return empty
        rows = np.flatnonzero((weights > 0) & (point.losses > 0))
        if len(rows) == 0:
            return empty[:0]
        nearer = point.losses[rows] < point.losses[rows].max()
        rows = rows[nearer] if nearer.any() else rows
        rows = rows[np.argsort(point.losses[rows], kind="stable")]
        totals = np.cumsum(weights[rows] * point.losses[rows])
        levels = totals[-1] * np.arange(1, len(empty) + 1) / (len(empty) + 1.001)
        centers[empty] = self.design.dense_rows(rows[np.searchsorted(totals, levels)])
        return empty


def distances_to(centers: Floats, X: MatrixLike) -> Floats:
    """Return the Euclidean distance from each row to each centre."""
    dtype, centers = np.result_type(X.dtype, centers.dtype), centers.astype(float)
    design = LocalDesign(X).centered(middle_of(centers))
    directions = np.column_stack([centers - design.center, np.zeros(len(centers))])
    with np.errstate(over="ignore", invalid="ignore"):
        terms = design.squared_norms()[:, None] + (directions**2).sum(axis=1)
        squares = terms - 2 * design.matmul(directions)
    unsure = ~(squares > _CANCELLED * terms)
    for c in np.flatnonzero(unsure.any(axis=0)):
        rows = np.flatnonzero(unsure[:, c])
        squares[rows, c] = LocalDesign(X[rows]).nearest(centers[c, None])[1]
    return np.sqrt(squares, out=squares).astype(dtype, copy=False)
