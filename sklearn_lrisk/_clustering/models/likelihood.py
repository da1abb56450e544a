"""The objective of a Gaussian mixture."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..._kernels import gaussians
from ..._problem.design.base import Design
from ..._risks.base import Risk
from ..._utils.typing import EPS, ROUND_OFF, Floats, Indices
from .covariance import CovarianceModel, check_finite, precision_factors
from .kmeans import ClusterProblem

# Each variance grows by this share. That outweighs the round-off in a scatter matrix,
# so collinear features leave it positive definite in any units.
_INFLATION = 100 * ROUND_OFF


class Posterior(NamedTuple):
    """What a mixture says of each row."""

    responsibilities: Floats
    losses: Floats  # negative log-likelihoods
    labels: Indices  # the likeliest component
    distances: Floats  # to that component: Mahalanobis, squared


def posterior(
    design: Design, shares: Floats, means: Floats, factors: Floats
) -> Posterior:
    """Judge the rows by components with these factors of their precisions."""
    k, d = means.shape
    scales = factors if factors.ndim == 2 else factors.diagonal(axis1=1, axis2=2)
    offsets = np.log(shares) + np.log(scales).sum(axis=1) - d / 2 * np.log(2 * np.pi)
    tables = map(np.ascontiguousarray, (means, factors.reshape(k, -1)))
    return Posterior(*design.map(gaussians.posteriors, (), *tables, offsets))


@dataclass(frozen=True)
class MixtureProblem:
    """Minimise the risk of the rows' negative log-likelihoods.

    The parameters have a row for each component: its share, its mean, and its
    covariance, flattened. An average of two feasible tables is feasible.
    """

    design: Design
    risk: Risk
    covariance: CovarianceModel
    # Where components overlap, so many small gains add up after the last large one.
    n_like_steps = 50

    @property
    def rows(self) -> ClusterProblem:
        """K-means on the same rows, under the same risk."""
        return ClusterProblem(self.design, self.risk)

    def on(self, rows: ClusterProblem) -> Self:
        """Return the same mixture for other rows, or under another risk."""
        return replace(self, design=rows.design, risk=rows.risk)

    def standard(self, sample: ClusterProblem, scales: Floats) -> Self:
        """Return the mixture of a sample, with its features divided by the scales."""
        rows = sample.stretched(1 / scales)
        return type(self)(rows.design, rows.risk, self.covariance.in_units(scales))

    def from_standard(self, params: Floats, scales: Floats) -> Floats:
        """Return the parameters of :meth:`standard` in the features' own units."""
        with np.errstate(over="ignore"):
            pairs = scales**2 if self.covariance.diagonal else np.outer(scales, scales)
            params = params * np.r_[1, scales, pairs.ravel()]
        check_finite(params)
        return params

    def blurred(self, params: Floats, variances: Floats) -> Floats:
        """Return the components of rows to which noise of these variances is added."""
        added = variances if self.covariance.diagonal else np.diag(variances).ravel()
        return params + np.r_[np.zeros(1 + len(variances)), added]

    def split(self, params: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the shares, the means and the covariances."""
        d = self.design.shape[1]
        shape = (-1, d) if self.covariance.diagonal else (-1, d, d)
        return params[:, 0], params[:, 1 : d + 1], params[:, d + 1 :].reshape(shape)

    def at(self, params: Floats) -> Posterior:
        """Take the expectation step."""
        shares, means, covariances = self.split(params)
        return posterior(self.design, shares, means, precision_factors(covariances))

    def refit(
        self, params: Floats, responsibilities: Floats, weights: Floats
    ) -> Floats:
        """Take the maximisation step that follows these parameters."""
        return self.maximize(responsibilities, weights, self.split(params)[1])

    def from_partition(
        self, centers: Floats, labels: Indices, weights: Floats
    ) -> Floats:
        """Return the components that fit the weighted rows of each cluster."""
        return self.maximize(np.eye(len(centers))[labels], weights, centers)

    def from_centers(self, centers: Floats) -> Floats:
        """Return the components that fit the rows nearest to each centre, if kept."""
        point, risk = self.rows.at(centers), self.risk
        # A rising spectrum can leave a tight cluster without weight.
        weights = risk.mass if risk.convex else risk.weigh(point.losses).weights
        return self.from_partition(centers, point.labels, weights)

    def means_and_variances(self, params: Floats) -> tuple[Floats, Floats]:
        """Return each component's mean and variance in each feature."""
        _, means, covariances = self.split(params)
        if self.covariance.diagonal:
            return means, covariances
        return means, covariances.diagonal(axis1=1, axis2=2)

    def squared_gaps(self, params: Floats) -> Floats:
        """Return the squared Mahalanobis distance from each component to each mean."""
        _, means, covariances = self.split(params)
        offsets, factors = means - means[:, None], precision_factors(covariances)
        whitened = (
            offsets * factors[:, None] if factors.ndim == 2 else offsets @ factors
        )
        return (whitened**2).sum(axis=2)

    def tolerance(self, tol: float) -> float:
        """Return the gain in the objective at which a run has settled."""
        return tol

    def maximize(
        self, responsibilities: Floats, weights: Floats, origins: Floats
    ) -> Floats:
        """Take the maximisation step, with these weights on the rows.

        Moments are taken about ``origins``, which keep their digits if those are near
        the means. A component without rows stays there, with next to no share.
        """
        origins, diagonal = np.ascontiguousarray(origins), self.covariance.diagonal
        per_row = weights, responsibilities
        with np.errstate(over="ignore", invalid="ignore"):
            moments = self.design.reduce(gaussians.moments, per_row, origins, diagonal)
            shares = np.maximum(moments[:, -1, -1], EPS)
            moments /= shares[:, None, None]
            shifts = moments[:, -1, :-1]
            if diagonal:
                scatters = moments[:, 0, :-1] * (1 + _INFLATION) - shifts**2
            else:
                inflation = 1 + _INFLATION * np.eye(origins.shape[1])
                scatters = moments[:, :-1, :-1] * inflation
                scatters -= shifts[:, :, None] * shifts[:, None]
        shares /= shares.sum()
        covariances = self.covariance.likeliest(scatters, shares).reshape(
            len(shares), -1
        )
        return np.concatenate([shares[:, None], origins + shifts, covariances], axis=1)
