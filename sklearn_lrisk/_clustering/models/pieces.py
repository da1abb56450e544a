"""A mixture in which each cluster is the sum of several low-rank Gaussians."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.rows import Rows
from ..._problem.design.base import Design
from ..._problem.design.chunks import in_chunks
from ..._utils.typing import Floats, Indices, Mask, MatrixLike
from .likelihood import Posterior
from .low_rank import FAR, Components, LowRankProblem, posterior_of

_PENALTY = 50.0  # for each feature of a row with a known fault
_SAME = 1e-4  # values that differ by this share of the noise's deviation are equal


class Pieces(NamedTuple):
    """Gaussians, of which those of cluster -1 only serve to recognise outliers."""

    components: Components
    clusters: Indices  # ascending, with any -1 at the end
    erasures: Floats  # each line holds the values of an erased row, and otherwise NaN

    @property
    def members(self) -> Floats:
        """Whether each piece, in the columns, is part of each cluster."""
        return 1.0 * (np.arange(self.clusters.max() + 1)[:, None] == self.clusters)

    @property
    def shares(self) -> Floats:
        """Those of the clusters."""
        return self.members @ self.components.shares

    @property
    def parts(self) -> Floats:
        """The share that each piece has of each cluster."""
        return self.members * self.components.shares / self.shares[:, None]

    @property
    def means(self) -> Floats:
        """Those of the clusters."""
        return self.parts @ self.components.means

    @property
    def peaks(self) -> Floats:
        """The least log peak among each cluster's pieces."""
        return np.where(self.members, self.components.peaks, np.inf).min(axis=1)

    def covariances(self) -> Floats:
        """Return the clusters' full matrices."""
        _, means, axes, variances, noise, _ = model = self.components
        offsets = model.standard(means - self.means[self.clusters])
        loadings = np.sqrt(np.maximum(variances - noise, 0))[:, :, None] * axes
        loadings, d = np.hstack([offsets[:, None], loadings]), means.shape[1]
        roots = (loadings[p > 0] * np.sqrt(p[p > 0, None, None]) for p in self.parts)
        matrices = np.array([r.reshape(-1, d).T @ r.reshape(-1, d) for r in roots])
        return (matrices + noise * np.eye(d)) * np.outer(model.units, model.units)

    def posterior(self, design: Design) -> Posterior:
        """Judge the rows, by cluster."""
        return Posterior(*design.map(_posteriors, (), self))


@dataclass(frozen=True, kw_only=True)
class PiecedProblem(LowRankProblem):
    """Each row stays in its piece, which alone gives its loss.

    Free to move, the pieces would gain likelihood by spreading over several classes.
    """

    pieces: Indices  # of each row
    faulty: Mask  # the rows with a known fault
    clusters: Indices  # of each piece, and -1 for those that recognise outliers
    outlier_params: Floats  # of the pieces that recognise outliers, which are fixed
    erasures: Floats

    def at(self, params: Floats) -> Posterior:
        model = self.components(params)
        distances = self.design.map(_own_distances, (self.pieces,), model)
        losses = distances / 2 - model.peaks[self.pieces]
        losses += self.faulty * _PENALTY * self.design.shape[1]
        members: Any = self.pieces[:, None] == np.arange(len(params))
        return Posterior(members, losses, self.pieces, distances)


def pieces_of(problem: LowRankProblem, params: Floats) -> Pieces:
    """Return the model of these parameters. A plain cluster is one piece."""
    if isinstance(problem, PiecedProblem):
        components = problem.components(np.vstack([params, problem.outlier_params]))
        return Pieces(components, problem.clusters, problem.erasures)
    nothing = np.empty((0, problem.design.shape[1]))
    return Pieces(problem.components(params), np.arange(len(params)), nothing)


def erasures_of(design: Design, erasures: Floats, model: Components) -> Indices:
    """Return the first of the erasures that each row has, or else -1."""
    return design.map(_erasures, (), erasures, model)


def _erasures(rows: Rows, erasures: Floats, model: Components, n_threads: int) -> Any:
    """A kernel: each row's first erasure."""
    return in_chunks(lambda X: first_erasure(X, erasures, model), (rows.X,), n_threads)


@np.errstate(over="ignore")
def first_erasure(X: MatrixLike, erasures: Floats, model: Components) -> Indices:
    """Return :func:`erasures_of` some rows in memory."""
    margins = (_SAME * np.sqrt(model.noise) * model.units).astype(X.dtype)
    found = np.full(len(X), -1)
    for j, values in reversed(list(enumerate(erasures.astype(X.dtype)))):
        columns, rows = np.flatnonzero(~np.isnan(values)), np.arange(len(X))
        # A few features rule out most rows.
        for some in columns[:: len(columns) // 32 + 1], columns:
            gaps = np.abs(X[np.ix_(rows, some)] - values[some])
            rows = rows[(gaps <= margins[some]).all(axis=1)]
        found[rows] = j
    return found


def _posteriors(rows: Rows, model: Pieces, n_threads: int) -> tuple[Any, ...]:
    """A kernel: each row's posterior over the clusters."""
    components, clusters, erasures = model
    measure, peaks = components.measure(rows.X.dtype), components.peaks
    members = model.members[:, clusters >= 0]

    @np.errstate(over="ignore", invalid="ignore")
    def judge(X: MatrixLike) -> tuple[Any, ...]:
        distances, n_clean = measure(X), members.shape[1]
        faulty = (peaks - distances / 2).argmax(axis=1) >= n_clean
        faulty |= first_erasure(X, erasures, components) >= 0
        chances, losses, _, least = posterior_of(
            distances[:, :n_clean], peaks[:n_clean]
        )
        chances = chances @ members.T
        labels = chances.argmax(axis=1).astype(np.intc)
        return chances, losses, labels, least, faulty * _PENALTY * X.shape[1]

    return in_chunks(judge, (rows.X,), n_threads)


def _own_distances(
    rows: Rows, pieces: Indices, model: Components, n_threads: int
) -> Floats:
    """A kernel: each row's squared Mahalanobis distance to its piece."""
    dtype = model.precision(rows.X.dtype)
    means, axes = model.means.astype(dtype), model.axes.astype(dtype)
    factors = 1 / model.variances - 1 / model.noise

    @np.errstate(over="ignore", invalid="ignore")
    def measure(X: MatrixLike, pieces: Indices) -> Floats:
        offsets = model.standard(X - means[pieces])
        distances = np.vecdot(offsets, offsets).astype(float) / model.noise
        for j in np.unique(pieces):
            own = np.flatnonzero(pieces == j)
            distances[own] += (offsets[own] @ axes[j].T) ** 2 @ factors[j]
        return np.fmin(distances, FAR)

    return in_chunks(measure, (rows.X, pieces), n_threads)
