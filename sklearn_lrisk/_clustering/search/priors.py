"""What the search expects of a cluster's covariance.

Each covariance has a conjugate prior: a shape that all clusters share, times a size of
its own. So few rows, many features and unlike widths need no rule. For k-means the
prior is round and infinitely strong. A *scatter* is a covariance times its count.
"""

import numpy as np
from scipy.special import gammaln

from ..._utils.typing import Floats

_STRENGTHS = np.array([0.1, 0.3, 1, 3, 10, 100])  # to choose from, in rows per feature


class Spheres:
    """Round clusters, whose scatters are held as diagonals."""

    def covariances(self, counts: Floats, scatters: Floats) -> tuple[Floats, Floats]:
        """Return the clusters' precisions, and their covariances' log determinants."""
        d = scatters.shape[1]
        sizes = scatters.sum(axis=1) / (d * np.maximum(counts - 1, 1))
        return (1 / sizes[:, None]).repeat(d, axis=1), d * np.log(sizes)

    def evidence(self, counts: Floats, scatters: Floats) -> Floats:
        """Return each cluster's log likelihood, averaged over the prior."""
        volumes = self.covariances(counts, scatters)[1]
        return (1 - counts) * (volumes + scatters.shape[1]) / 2

    def whitened(self, means: Floats) -> Floats:
        """Return some rows in coordinates in which the common shape is round."""
        return means


class Ellipsoids(Spheres):
    """Clusters with their own shapes, which are as alike as the data say."""

    _inverse: Floats  # of the common shape

    def __init__(self, counts: Floats, scatters: Floats, last: Spheres | None) -> None:
        (k, d, _), n = scatters.shape, counts.sum()
        self._inverse = last._inverse if isinstance(last, Ellipsoids) else np.eye(d)
        for _ in range(1 if last else 2):
            weights = counts / n / self._traces(scatters)
            self._shape = (weights @ scatters.reshape(k, -1)).reshape(d, d)
            self._shape.flat[:: d + 1] *= 1 + min(d / n, 1) ** 2
            self._inverse = np.linalg.inv(self._shape)
        self._volume, self._k = np.linalg.slogdet(self._shape)[1], k
        if isinstance(last, Ellipsoids) and last._k == k:
            self._strength: Floats = last._strength
        else:
            self._strength = strengths = 1 + d * _STRENGTHS[:, None]
            self._strength = strengths[self.evidence(counts, scatters).sum(1).argmax()]

    def covariances(self, counts: Floats, scatters: Floats) -> tuple[Floats, Floats]:
        priors = self._strength * self._traces(scatters) / np.maximum(counts - 1, 1)
        matrices = scatters + priors[:, None, None] * self._shape
        matrices /= (counts + self._strength)[:, None, None]
        return np.linalg.inv(matrices), np.linalg.slogdet(matrices)[1]

    def evidence(self, counts: Floats, scatters: Floats) -> Floats:
        # The degrees of freedom of an inverse Wishart, before and after the rows.
        d = scatters.shape[1]
        before, j = self._strength + d - 1, np.arange(d)
        after = before + counts - 1
        priors = before * self._traces(scatters) / np.maximum(counts - 1, 1)
        volumes = np.linalg.slogdet(scatters + priors[..., None, None] * self._shape)[1]
        terms = before * (d * np.log(priors) + self._volume) - after * volumes
        gammas = [gammaln((f[..., None] - j) / 2).sum(axis=-1) for f in (after, before)]
        return (terms + (counts - 1) * d * np.log(2)) / 2 + gammas[0] - gammas[1]

    def whitened(self, means: Floats) -> Floats:
        return means @ np.linalg.cholesky(self._inverse)

    def _traces(self, scatters: Floats) -> Floats:
        """Return each scatter's size, as a multiple of the common shape."""
        flat = scatters.reshape(len(scatters), -1)
        return flat @ self._inverse.ravel() / scatters.shape[1]
