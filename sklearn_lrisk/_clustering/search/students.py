"""Student t clusters amid a broad background, fitted by expectation-maximisation.

A t has heavy tails, so a skewed cluster is no reason to trim or to split. The
background is a Cauchy density, or a t if that suits its rows better. It covers all the
clusters in every direction, so it cannot imitate one.
Fits compare by the integrated classification likelihood of Biernacki, Celeux and
Govaert, "Assessing a mixture model for clustering", 2000.
"""

from math import lgamma, log, pi
from typing import Any, Self

import numpy as np
from scipy.special import xlogy

from ..._kernels.students import expect
from ..._utils.typing import Floats, Indices
from .points import Points
from .priors import Ellipsoids, Spheres

FREEDOM = 10.0  # of a cluster's t
MIN_ROWS = 2.5  # a smaller cluster has no size, and is dropped
_WIDER = 1.5  # the background's covariance holds this multiple of the table's
_PRIOR_ROWS = 5.0  # by which the background leans toward the middle of the clusters
# If the number of clusters is to be found, the entropy of their shares counts this much
# more. So a flat cluster is not halved, and dense noise is no cluster.
EXTRA_ENTROPY = 0.12
_TOL = 3e-3  # the gain in log likelihood for each row, at which a fit has settled


def log_peak(freedom: float, d: int) -> float:
    """Return the greatest log density of a standard t in ``d`` dimensions."""
    return lgamma((freedom + d) / 2) - lgamma(freedom / 2) - d / 2 * log(pi * freedom)


def log_density(distances: Floats, freedom: float, d: int) -> Floats:
    """Return its log density at these squared distances."""
    return log_peak(freedom, d) - (freedom + d) / 2 * np.log1p(distances / freedom)


def background(
    weight: float, mean: Floats, own: Floats, center: Floats, total: Floats
) -> tuple[Floats, Floats]:
    """Return the background's middle and its covariance, or the diagonal of that.

    Its rows have this weight, mean and ``own`` covariance. All clusters together have
    this centre and ``total`` covariance.
    """
    share, gap = weight / (weight + _PRIOR_ROWS), mean - center
    square = _squares(gap[None], own[None])[0]
    own = own + (1 - share) ** 2 * square
    return center + share * gap, share * own + _WIDER * (total + share**2 * square)


class Fit:
    """One step: the likeliest components for some moments, and the rows under those.

    ``counts`` and ``sums`` have an entry for each cluster, and last for the background.
    The sums are of the rows' terms, under the t weights.
    """

    labels: Indices  # each row's likeliest cluster
    odds: Floats  # the log odds of the background against that cluster
    prior: Spheres

    def __init__(
        self,
        points: Points,
        counts: Floats,
        sums: Floats,
        is_told: bool,
        last: Any = None,
    ) -> None:
        self.points, self._is_told, d = points, is_told, points.X.shape[1]
        self._has_too_few = bool(last and last._has_too_few)
        self._extra = 0.0 if is_told else EXTRA_ENTROPY
        alive = np.append(counts[:-1] >= min(MIN_ROWS, counts[:-1].max()), True)
        counts, sums = counts[alive], sums[alive]
        sizes, self.k = counts[:-1], len(counts) - 1
        means, scatters = points.scatters(np.append(sizes, 1), sums)
        outliers, scatters = (sums[-1, 0], means[-1], scatters[-1]), scatters[:-1]
        center, total = _pooled(sizes, means[:-1], scatters)
        means[-1], spread = background(*outliers, center, total)
        if points.is_round:
            self.prior, self._log_room = Spheres(), np.log(total).sum() / 2
            # One width for all features, or it would suit a long cluster best.
            inverse, volume = np.full(d, 1 / spread.mean()), d * log(spread.mean())
        else:
            self.prior = Ellipsoids(sizes, scatters, last and last.prior)
            self._log_room = np.linalg.slogdet(total)[1] / 2
            inverse, volume = np.linalg.inv(spread), np.linalg.slogdet(spread)[1]
        precisions, volumes = self.prior.covariances(sizes, scatters)
        self._shapes = sizes * np.exp(volumes / d), precisions
        freedom = last._tails(points.forms(means[-1:], inverse[None])) if last else 1

        scaled = np.concatenate([precisions / FREEDOM, inverse[None] / freedom])
        forms = points.forms(means, scaled)
        self._log_shares = np.log(np.maximum(counts, 0.5) / points.n_rows)
        peaks = self._log_shares + log_peak(FREEDOM, d) - np.append(volumes, volume) / 2
        peaks[-1] += log_peak(freedom, d) - log_peak(FREEDOM, d)
        self.labels, self.odds, self._moments, likelihood = expect(
            points.terms, points.counts, forms, peaks, d, FREEDOM, freedom
        )

        fitted = -(sizes @ volumes + np.vdot(precisions, scatters)) / 2
        complexity = fitted - self._evidence(sizes, scatters).sum()
        sizes, n_outliers = self._moments[0][:-1], self._moments[0][-1]
        self.criterion = likelihood - complexity - self._trimming_cost(n_outliers)
        self.criterion += self._extra * xlogy(sizes, sizes / sizes.sum()).sum()

    def settled(self, n_steps: int = 30) -> Self:
        """Return the fit after up to so many more steps."""
        fit = self
        for _ in range(n_steps):
            last, fit = fit, fit._next(*fit._moments[:2])
            if abs(fit.criterion - last.criterion) < _TOL * fit.points.n_rows:
                break
        return fit

    def whitening(self) -> Floats:
        """Return the map that makes the mean precision round, whatever the sizes."""
        return np.linalg.cholesky(np.tensordot(*self._shapes, axes=1))

    def smaller(self, n_moves: int) -> Self:
        """Make the cheapest moves. Each merges two clusters, or drops one."""
        counts, sums = (each.copy() for each in self._moments[:2])
        used: set[int] = set()
        gains, takers, givers = self._moves()
        for move in np.argsort(-gains)[: 2 * n_moves - 1]:
            taker, giver = takers[move], givers[move]
            if n_moves and not used & {taker, giver}:
                used, n_moves = used | {taker, giver} - {-1}, n_moves - 1
                sums[taker] += sums[giver]
                counts[taker], counts[giver] = counts[taker] + counts[giver], 0
        return self._next(counts, sums)

    def _moves(self) -> tuple[Floats, Indices, Indices]:
        """Return each move's gain, the component that grows, and that which goes."""
        (counts, sums, odds), d = self._moments, self.points.X.shape[1]
        n, n_out = np.maximum(counts[:-1], 1e-9), counts[-1] + 0.5
        means, scatters = self.points.scatters(n, sums[:-1])
        a, b = _near_pairs(self.prior.whitened(means))
        gaps = (means[a] - means[b]) * np.sqrt(n[a] * n[b] / (n[a] + n[b]))[:, None]
        merged = scatters[a] + scatters[b] + _squares(gaps, scatters)
        counts = np.append(n, n[a] + n[b])
        worth = self._evidence(counts, np.concatenate([scatters, merged]))
        worth += (1 + self._extra) * counts * np.log(counts)
        # Dropped rows keep their densities, and the shares are those after the move.
        drops = odds[:-1] + n * (self._log_shares[:-1] - self._log_shares[-1])
        drops += (n_out + n) * np.log(n_out + n) - n_out * log(n_out)
        drops += (d / 2 - n) * np.log(n) - n * self._extra * np.log(n / n.sum())
        drops -= self._trimming_cost(n_out + n) - self._trimming_cost(n_out)
        merges, rates = worth[self.k :] - worth[a] - worth[b], drops / n
        # If too few clusters are asked for, large and dense ones merge and are not
        # trimmed. From then on a wide cluster may be such a union, so it stays too.
        stays = self._is_told & (n > n.mean() / 2)
        stays &= self._has_too_few | (rates < rates.min() / 2)
        self._has_too_few |= stays[drops.argmax()] and merges.max() < drops.max() < 0
        gains = np.append(merges, np.where(stays, -np.inf, drops))
        return gains, np.append(a, np.full(self.k, -1)), np.append(b, np.arange(self.k))

    def _tails(self, form: Floats) -> float:
        """Return the degrees of freedom that suit the background's rows."""
        outliers, d = self.odds > 0, self.points.X.shape[1]
        distances = self.points.terms[outliers] @ form[0] - 1
        gains = log_density(distances, FREEDOM, d) - log_density(distances, 1, d)
        return FREEDOM if self.points.counts[outliers] @ gains > 0 else 1.0

    def _next(self, counts: Floats, sums: Floats) -> Self:
        return type(self)(self.points, counts, sums, self._is_told, self)

    def _evidence(self, counts: Floats, scatters: Floats) -> Floats:
        """Return each log likelihood, less the price of its mean and size."""
        # The prior of a mean is as wide as the table.
        d = scatters.shape[1]
        price = (d / 2 + 1) * np.log(counts) + self._log_room + d
        return self.prior.evidence(counts, scatters) - price

    def _trimming_cost(self, n_outliers: Floats) -> Floats:
        """Return what keeps the background from taking a wide cluster."""
        return 0.3 * self.points.X.shape[1] * n_outliers**2 / self.points.n_rows


def _squares(vectors: Floats, scatters: Floats) -> Floats:
    """Return the vectors' outer products, in the form that the scatters have."""
    return vectors**2 if scatters.ndim == 2 else vectors[:, None] * vectors[:, :, None]


def _pooled(counts: Floats, means: Floats, scatters: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the covariance of all clusters together."""
    center = counts @ means / counts.sum()
    between = _squares((means - center) * np.sqrt(counts)[:, None], scatters)
    return center, (scatters + between).sum(axis=0) / counts.sum()


def _near_pairs(means: Floats) -> tuple[Indices, Indices]:
    """Return each pair once in which one mean is among the other's 8 nearest."""
    k, n_near = len(means), min(8, len(means) - 1)
    distances = np.vecdot(means, means) - 2 * means @ means.T
    distances.flat[:: k + 1] = np.inf
    own, near = np.arange(k)[:, None], distances.argpartition(n_near)[:, :n_near]
    return np.divmod(np.unique(np.minimum(own, near) * k + np.maximum(own, near)), k)
