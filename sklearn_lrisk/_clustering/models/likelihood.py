"""The objective of a Gaussian mixture."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..._kernels import gaussians
from ..._problem.design.base import Design
from ..._risks.base import Risk
from ..._utils.typing import EPS, ROUND_OFF, Floats, Indices
from .covariance import CovarianceModel, precision_factors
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
    # A row with a known fault, such as a blank image, may be likelier than any other.
    # To judge it, this is added to its loss.
    penalties: Floats | float = 0.0


def log_peaks(shares: Floats, factors: Floats) -> Floats:
    """Return the logarithm of each component's share times its greatest density."""
    scales = factors if factors.ndim == 2 else factors.diagonal(axis1=1, axis2=2)
    return np.log(shares) + np.log(scales / np.sqrt(2 * np.pi)).sum(axis=1)


def posterior(
    design: Design, shares: Floats, means: Floats, factors: Floats
) -> Posterior:
    """Judge the rows by components with these factors of their precisions."""
    tables = map(np.ascontiguousarray, (means, factors.reshape(len(means), -1)))
    peaks = log_peaks(shares, factors)
    return Posterior(*design.map(gaussians.posteriors, (), *tables, peaks))


@dataclass(frozen=True)
class MixtureProblem:
    """Minimise the risk of the rows' negative log-likelihoods.

    The parameters have a row for each component: its share, its mean, and its
    covariance, flattened. An average of two feasible tables is feasible.
    """

    design: Design
    risk: Risk
    covariance: CovarianceModel

    @property
    def rows(self) -> ClusterProblem:
        """K-means on the same rows, under the same risk."""
        return ClusterProblem(self.design, self.risk)

    def on(self, rows: ClusterProblem) -> Self:
        """Return the same mixture for other rows, or under another risk."""
        return replace(self, design=rows.design, risk=rows.risk)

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

    def tolerance(self, tol: float) -> float:
        """Return the gain in the objective at which a run has settled."""
        # Where components overlap, many small gains add up after the last large one.
        return tol / 50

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
