"""A mixture whose covariances are a few directions each, plus a noise that all share.

Component ``j`` has the covariance ``W[j].T @ W[j] + noise * I``, where its *loadings*
``W[j]`` have ``rank`` rows. See Tipping and Bishop, "Mixtures of probabilistic
principal component analysers", 1999. No matrix of ``n_features`` squared is formed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.rows import Rows
from ..._problem.design.base import Design, middle_of
from ..._problem.design.chunks import in_chunks
from ..._utils.typing import EPS, ROUND_OFF, Floats, Indices, MatrixLike
from ..._utils.validation import check_squares
from .covariance import singular
from .likelihood import MixtureProblem, Posterior

# Products are taken in float32 if X is, and if that errs by less than this in a loss.
_SINGLE_ERROR = 0.02
_NEGLIGIBLE = 1e-6  # a row with a smaller responsibility is left out of a refit
_ROWS_PER_AXIS = 8  # with fewer, a component fits its own rows far better than new ones
FAR = 1e300  # the squared distance of a row whose own overflows


class Components(NamedTuple):
    """The components, in terms of their principal directions."""

    shares: Floats
    means: Floats
    axes: Floats  # shape (k, rank, n_features), orthonormal for each component
    variances: Floats  # along those axes, the noise included
    noise: float  # the variance in any other direction
    # The units of the features, in which all but the means are given.
    scales: Floats | None = None

    @property
    def units(self) -> Floats:
        """The scales, or else ones."""
        return np.ones(self.means.shape[1]) if self.scales is None else self.scales

    def standard(self, offsets: Floats) -> Floats:
        """Divide differences of rows by the scales, in place."""
        if self.scales is not None:
            offsets /= self.scales.astype(offsets.dtype)
        return offsets

    def posterior(self, design: Design) -> Posterior:
        """Judge the rows."""
        return Posterior(*design.map(_posteriors, (), self))

    @property
    def peaks(self) -> Floats:
        """The logarithm of each component's share times its greatest density."""
        rank, d = self.axes.shape[1:]
        volumes = np.log(self.variances).sum(axis=1) + (d - rank) * np.log(self.noise)
        volumes += 2 * np.log(self.units).sum() + d * np.log(2 * np.pi)
        return np.log(self.shares) - volumes / 2

    def measure(self, dtype: Any) -> Callable[[MatrixLike], Floats]:
        """Return a function from rows to their squared Mahalanobis distances.

        It takes one product for all the components.
        """
        (k, rank, d), dtype = self.axes.shape, self.precision(dtype)
        center = middle_of(self.means).astype(dtype)
        offsets = self.standard(self.means - center)
        table = np.vstack([offsets, self.axes.reshape(-1, d)]).astype(dtype)
        along = np.vecdot(self.axes, offsets[:, None]).astype(dtype)
        lengths = np.vecdot(offsets, offsets)
        explained = (1 - self.noise / self.variances).astype(dtype)

        @np.errstate(over="ignore", invalid="ignore")
        def distances(X: MatrixLike) -> Floats:
            X = self.standard(X - center)
            products = X @ table.T
            inside = np.square(products[:, k:].reshape(len(X), k, rank) - along)
            squares = np.vecdot(X, X)[:, None] - 2 * products[:, :k] + lengths
            squares -= np.einsum("nkr,kr->nk", inside, explained)
            return np.fmin(np.abs(squares) / self.noise, FAR)

        return distances

    def rows_from(self, j: int, noise: Floats) -> Floats:
        """Turn standard normal rows into rows of component ``j``."""
        extra = np.sqrt(self.variances[j]) - np.sqrt(self.noise)
        along = noise @ self.axes[j].T * extra @ self.axes[j]
        return self.means[j] + (np.sqrt(self.noise) * noise + along) * self.units

    def precision(self, dtype: Any) -> Any:
        """Return the type in which to multiply rows of this type."""
        offsets = self.standard(self.means - middle_of(self.means))
        sizes = np.vecdot(offsets, offsets) + self.variances.sum(axis=1)
        size = sizes.max() + self.noise * self.means.shape[1]
        is_enough = size * np.finfo(np.float32).eps < _SINGLE_ERROR * self.noise
        return dtype if is_enough and 1e-20 < self.noise < 1e20 else np.float64


@dataclass(frozen=True)
class LowRankProblem(MixtureProblem):
    """Its parameters hold each component's share, mean, loadings and the noise."""

    scales: Floats | None = None

    def components(self, params: Floats) -> Components:
        """Return the principal directions of the loadings."""
        shares, means, loadings, noise = self._split(params)
        _, sizes, axes = np.linalg.svd(loadings, full_matrices=False)
        return Components(shares, means, axes, sizes**2 + noise, noise, self.scales)

    def at(self, params: Floats) -> Posterior:
        return self.components(params).posterior(self.design)

    def refit(
        self, params: Floats, responsibilities: Floats, weights: Floats
    ) -> Floats:
        """Take a step that raises the likelihood, in one pass over X.

        The pass multiplies each component's scatter matrix by its present axes. Those
        products give Nystrom's approximation, which lies below the scatter matrix and
        equals it along the axes. So the best model for it is no worse than the present.
        """
        old, (k, d) = self.components(params), (len(params), self.design.shape[1])
        with np.errstate(over="ignore", invalid="ignore"):
            sums = self.design.reduce(_moments, (weights, responsibilities), old)
        check_squares(sums)
        shares = np.maximum(sums[:, 0, -1], EPS)
        sums /= shares[:, None, None]
        shifts, shares = sums[:, 0, :d], shares / shares.sum()
        totals = np.maximum(sums[:, 0, d] - np.vecdot(shifts, shifts), 0)
        products = sums[:, 1:, :d] - old.axes @ shifts[:, :, None] * shifts[:, None]
        values, turn = np.linalg.eigh(products @ old.axes.mT)
        # A direction without variance is round-off, and must not be blown up.
        held = values > np.finfo(old.precision(self.design.dtype)).eps * totals[:, None]
        held &= values > 0
        scales = np.where(held, values, np.inf) ** -0.5
        _, sizes, axes = np.linalg.svd(scales[:, :, None] * turn.mT @ products, False)
        noise = _shared_noise(shares, totals, sizes**2, d)
        loadings = np.sqrt(np.maximum(sizes**2 - noise, 0))[:, :, None] * axes
        # Any rotation of the loadings gives the same covariance. The one nearest to the
        # old loadings lets a step be shortened.
        left, _, right = np.linalg.svd(self._split(params)[2] @ loadings.mT)
        model = self.covariance.in_units(old.units)
        noise = np.maximum(noise, np.median(model.floors)) + np.median(model.ridge)
        if not noise > 0:
            raise singular()
        loadings = (left @ right @ loadings).reshape(k, -1)
        return np.column_stack(
            [shares, old.means + shifts * old.units, loadings, np.full(k, noise)]
        )

    def from_partition(
        self, centers: Floats, labels: Indices, weights: Floats
    ) -> Floats:
        k, d = centers.shape
        n_rows = int(np.count_nonzero(weights)) // k
        rank = max(min(self.covariance.rank, d - 1, n_rows // _ROWS_PER_AXIS), 0)
        directions = np.random.default_rng(0).standard_normal((k, rank * d))
        params = np.column_stack([np.ones(k), centers, directions, np.full(k, d)])
        members: Any = labels[:, None] == np.arange(k)
        for _ in range(2):  # Each refit turns the directions toward the principal ones.
            params = self.refit(params, members, weights)
        return params

    def tolerance(self, tol: float) -> float:
        # With thousands of values to adjust, every step finds some slight gain.
        d = self.design.shape[1]
        return tol * d * min(self.covariance.rank + 1, d)

    def _split(self, params: Floats) -> tuple[Floats, Floats, Floats, float]:
        k, d = len(params), self.design.shape[1]
        loadings = params[:, d + 1 : -1].reshape(k, (params.shape[1] - 2) // d - 1, d)
        return params[:, 0], params[:, 1 : d + 1], loadings, float(params[0, -1])


def _shared_noise(shares: Floats, totals: Floats, variances: Floats, d: int) -> float:
    """Return the likeliest noise: the mean variance off the axes that exceed it."""
    above = np.ones(variances.shape, bool)
    while True:
        rest = shares @ (totals - (variances * above).sum(axis=1))
        noise = rest / (shares @ (d - above.sum(axis=1)))
        if (variances[above] >= noise).all():
            return max(float(noise), ROUND_OFF * float(shares @ totals))
        above &= variances >= noise


def posterior_of(distances: Floats, peaks: Floats) -> tuple[Any, ...]:
    """Return the parts of a ``Posterior``, from the distances to each component."""
    logs = peaks - distances / 2
    likeliest = np.arange(len(logs)), logs.argmax(axis=1).astype(np.intc)
    chances = np.exp(logs - logs[likeliest][:, None])
    totals = chances.sum(axis=1)
    losses = -logs[likeliest] - np.log(totals)
    return chances / totals[:, None], losses, likeliest[1], distances[likeliest]


def _posteriors(rows: Rows, model: Components, n_threads: int) -> tuple[Any, ...]:
    """A kernel: the expectation step."""
    measure, peaks = model.measure(rows.X.dtype), model.peaks
    return in_chunks(lambda X: posterior_of(measure(X), peaks), (rows.X,), n_threads)


def _moments(
    rows: Rows,
    weights: Floats,
    responsibilities: Floats,
    model: Components,
    n_threads: int,
) -> Floats:
    """A kernel: each component's weighted moments about its present mean.

    A component's first line holds the sum of its rows, that of their squared lengths,
    and that of their weights. The others hold its scatter matrix times each axis.
    """
    (k, rank, d), dtype = model.axes.shape, model.precision(rows.X.dtype)
    means, axes = model.means.astype(dtype), model.axes.astype(dtype)

    @np.errstate(over="ignore", invalid="ignore")
    def add_up(X: MatrixLike, weights: Floats, responsibilities: Floats) -> Floats:
        sums = np.zeros((k, rank + 1, d + 2))
        counts = (responsibilities > _NEGLIGIBLE) & (weights > 0)[:, None]
        for j in np.flatnonzero(counts.any(axis=0)):
            members = np.flatnonzero(counts[:, j])
            own = X.take(members, axis=0).astype(dtype, copy=False)
            own -= means[j]
            own = model.standard(own)
            factors = np.empty((len(members), rank + 1), dtype)
            factors[:, 0], factors[:, 1:] = 1, own @ axes[j].T
            masses = weights[members] * responsibilities[members, j]
            factors *= masses[:, None]
            sums[j, :, :d] = factors.T @ own
            sums[j, 0, d:] = masses @ np.vecdot(own, own), masses.sum()
        return sums

    return in_chunks(
        add_up, (rows.X, weights, responsibilities), n_threads, summed=True
    )
