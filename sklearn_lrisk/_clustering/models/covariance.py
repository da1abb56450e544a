"""The covariances that a mixture may have, and the likeliest of them.

The bound is that of Fritz, Garcia-Escudero and Mayo-Iscar, "A fast algorithm for robust
constrained clustering", 2013.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ..._utils.typing import Floats
from ..._utils.validation import check_squares

COVARIANCE_TYPES = "full", "tied", "diag", "spherical", "low_rank"


@dataclass(frozen=True)
class CovarianceModel:
    """A kind of covariance. Each component has a matrix, or else a diagonal."""

    kind: str
    max_ratio: float | None  # of any two eigenvalues of any components
    ridge: Floats | float  # added to each variance
    rank: int = 0  # the most directions that a low-rank component may have
    floors: Floats | float = 0.0  # the least variance of each feature
    # If given, the ratio holds in the coordinates in which the average covariance is
    # round. This share of its variances is first added, in case the rows are few.
    shrinkage: float | None = None

    @property
    def diagonal(self) -> bool:
        """Whether only the variances are held."""
        return self.kind in ("diag", "spherical")

    def in_units(self, scales: Floats) -> Self:
        """Return the same model for features that are divided by these scales."""
        ridge, floors = (v / scales / scales for v in (self.ridge, self.floors))
        return replace(self, ridge=ridge, floors=floors)

    def n_parameters(self, d: int) -> int:
        """Return how many one more component adds, its share and mean included."""
        own = {"full": d * (d + 1) // 2, "tied": 0, "diag": d, "spherical": 1}
        rank = min(self.rank, d - 1)
        own["low_rank"] = rank * d - rank * (rank - 1) // 2
        return 1 + d + own[self.kind]

    def n_shared(self, d: int) -> int:
        """Return the number of parameters that all components share."""
        return {"tied": d * (d + 1) // 2, "low_rank": 1}.get(self.kind, 0)

    def likeliest(self, scatters: Floats, shares: Floats) -> Floats:
        """Return the covariances of components with these scatters and shares."""
        shape = scatters.shape
        if self.kind == "tied":
            scatters, shares = np.tensordot(shares, scatters, 1)[None], np.ones(1)
        variances = scatters if self.diagonal else np.einsum("kii->ki", scatters)
        variances += self.ridge
        check_squares(variances + self.floors)
        check_squares(scatters)
        if self.diagonal:
            np.maximum(variances, self.floors, out=variances)
        elif np.any(self.floors):
            _lift(scatters, np.diag(self.floors))
        if self.kind == "spherical":
            scatters = variances = scatters.mean(axis=1, keepdims=True)
        if self.shrinkage is not None:
            variances += self.shrinkage * (shares @ variances)
            scatters = self._bounded_beside_average(scatters, shares)
        elif self.max_ratio is not None:
            scatters = self._bounded(scatters, shares)
        return scatters if scatters.shape == shape else np.broadcast_to(scatters, shape)

    def _bounded(self, scatters: Floats, shares: Floats) -> Floats:
        assert self.max_ratio is not None
        if self.diagonal:
            return bounded(scatters, shares, self.max_ratio)
        values, axes = np.linalg.eigh(scatters)
        values = bounded(np.maximum(values, 0), shares, self.max_ratio)
        roots = axes * np.sqrt(values)[:, None]
        return roots @ roots.mT

    def _bounded_beside_average(self, scatters: Floats, shares: Floats) -> Floats:
        if len(scatters) == 1:
            return scatters
        average = (scatters.T @ shares).T
        factor = precision_factors(average[None])[0]
        if self.diagonal:
            return self._bounded(scatters / average, shares) * average
        root, whitened = factor.T @ average, factor.T @ scatters @ factor
        values = np.linalg.eigvalsh(whitened)
        if values.max() <= self.max_ratio * values.min():
            return scatters
        scatters = root.T @ self._bounded(whitened, shares) @ root
        return (scatters + scatters.mT) / 2


def _lift(scatters: Floats, floor: Floats) -> None:
    """Raise each matrix, in place, in the directions in which it is below the floor."""
    low = [j for j, scatter in enumerate(scatters - floor) if dpotrf(scatter)[1]]
    if low:
        # Where the sum of the two is round, they have the same axes.
        factors = precision_factors(sums := scatters[low] + floor)
        values, axes = np.linalg.eigh(factors.mT @ floor @ factors)
        roots = sums @ factors @ axes * np.maximum(2 * values - 1, 0)[:, None] ** 0.5
        scatters[low] += roots @ roots.mT


def bounded(values: Floats, shares: Floats, ratio: float) -> Floats:
    """Clip the components' eigenvalues to the likeliest ``[low, ratio * low]``.

    That ``low`` lifts the small values by as much, in the weighted sum, as it lowers
    the large ones over ``ratio``. The balance is piecewise linear and rises with it.
    """
    if values.max() / ratio <= values.min():
        return values
    weights = np.repeat(shares, values.shape[1])
    knots = np.concatenate([values.ravel(), values.ravel() / ratio])
    order = knots.argsort()
    knots, weights = knots[order], weights[order % len(weights)]
    lifting, gaps = weights * (order < values.size), knots[1:] - knots[:-1]
    balance = np.zeros(len(knots))
    balance[1:] = (lifting.cumsum()[:-1] * gaps).cumsum()
    balance[-2::-1] -= ((weights - lifting)[:0:-1].cumsum() * gaps[::-1]).cumsum()
    low = np.interp(0, balance, knots)
    return np.minimum(np.maximum(values, low), ratio * low)


def precision_factors(covariances: Floats) -> Floats:
    """Return each upper triangular ``U`` with ``U @ U.T`` the inverse covariance."""
    if covariances.ndim == 2:
        if not covariances.min() > 0:
            raise singular()
        return covariances**-0.5
    factors = np.empty(covariances.shape)
    for factor, covariance in zip(factors, covariances, strict=True):
        root, failed = dpotrf(covariance)
        if failed:
            raise singular()
        factor[:] = dtrtri(root)[0]
    return factors


def singular() -> ValueError:
    """Return the error for a covariance that has no inverse."""
    return ValueError(
        "A component has no variance in some direction, as on tied rows or a constant "
        "feature. Raise reg_covar, or set it to 'auto'."
    )
