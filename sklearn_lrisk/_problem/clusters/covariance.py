"""The covariances that a mixture may have, and the likeliest of them.

The bound is that of Fritz, Garcia-Escudero and Mayo-Iscar, "A fast algorithm for robust
constrained clustering", 2013.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ..._utils.typing import Floats

COVARIANCE_TYPES = "full", "tied", "diag", "spherical", "low_rank"


class DegenerateCovariance(ValueError):
    """A covariance is singular, or overflows."""


@dataclass(frozen=True)
class CovarianceModel:
    """A kind of covariance. Each component has a matrix, or else a diagonal."""

    kind: str
    max_ratio: float | None  # of any two eigenvalues of any components
    ridge: float  # added to each variance
    rank: int = 0  # the most directions that a low-rank component may have

    @property
    def diagonal(self) -> bool:
        """Whether only the variances are held."""
        return self.kind in ("diag", "spherical")

    @property
    def takes_any_units(self) -> bool:
        """Whether neither a bound nor a shared noise compares the features."""
        return self.max_ratio is None and self.kind != "low_rank"

    def n_parameters(self, d: int) -> int:
        """Return how many one more component adds, its share and mean included."""
        own = {"full": d * (d + 1) // 2, "tied": 0, "diag": d, "spherical": 1}
        own["low_rank"] = self.rank * d - self.rank * (self.rank - 1) // 2
        return 1 + d + own[self.kind]

    def n_shared(self, d: int) -> int:
        """Return the number of parameters that all components share."""
        return {"tied": d * (d + 1) // 2, "low_rank": 1}.get(self.kind, 0)

    def likeliest(self, scatters: Floats, shares: Floats) -> Floats:
        """Return the covariances of components with these scatters and shares."""
        check_finite(scatters)
        shape = scatters.shape
        if self.kind == "tied":
            scatters, shares = np.tensordot(shares, scatters, 1)[None], np.ones(1)
        elif self.kind == "spherical":
            scatters = scatters.mean(axis=1, keepdims=True)
        scatters = scatters + self.ridge * (1 if self.diagonal else np.eye(shape[1]))
        if self.max_ratio is not None and self.diagonal:
            scatters = bounded(scatters, shares, self.max_ratio)
        elif self.max_ratio is not None:
            values, axes = np.linalg.eigh(scatters)
            values = bounded(np.maximum(values, 0), shares, self.max_ratio)
            roots = axes * np.sqrt(values)[:, None]
            scatters = roots @ roots.transpose(0, 2, 1)
        return scatters if scatters.shape == shape else np.broadcast_to(scatters, shape)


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


def check_finite(moments: Floats) -> None:
    """Raise if the rows' moments have overflowed."""
    if not np.isfinite(moments).all():
        raise DegenerateCovariance(
            "X has values too large to square in float64. Rescale its features."
        )


def singular() -> DegenerateCovariance:
    """Return the error for a covariance that has no inverse."""
    return DegenerateCovariance(
        "A component has no variance in some direction, as on tied rows or a constant "
        "feature. Raise reg_covar, whose default is 1e-6."
    )
