"""Between a mixture's parameters and its fitted attributes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from .._clustering.models.covariance import precision_factors
from .._clustering.models.likelihood import (
    MixtureProblem,
    Posterior,
    log_peaks,
    posterior,
)
from .._clustering.models.low_rank import Components, LowRankProblem
from .._clustering.models.pieces import Pieces, pieces_of
from .._problem.design.base import Design
from .._utils.typing import Floats, Indices


class Factored(NamedTuple):
    """Components, each with a triangular or diagonal factor of its precision."""

    shares: Floats
    means: Floats
    factors: Floats

    @property
    def peaks(self) -> Floats:
        """The logarithm of each component's share times its greatest density."""
        return log_peaks(self.shares, self.factors)

    def posterior(self, design: Design) -> Posterior:
        """Judge the rows."""
        return posterior(design, *self)

    def rows_from(self, j: int, noise: Floats) -> Floats:
        """Turn standard normal rows into rows of component ``j``."""
        if self.factors.ndim == 2:
            return self.means[j] + noise / self.factors[j]
        return self.means[j] + solve_triangular(self.factors[j], noise.T, trans="T").T


def attributes(problem: MixtureProblem, params: Floats) -> dict[str, Any]:
    """Return the components in the shapes of ``GaussianMixture`` and X's dtype."""
    kind, dtype = problem.covariance.kind, problem.design.dtype
    others: dict[str, Any] = {"covariance_type_": kind}
    if isinstance(problem, LowRankProblem):
        pieces, clusters, erasures = model = pieces_of(problem, params)
        shares, means = model.shares, model.means
        others |= {
            "noise_variance_": pieces.noise,
            "scale_": pieces.scales,
            "piece_clusters_": clusters,
            "_erasures": erasures,
        }
        arrays = {
            "piece_weights_": pieces.shares,
            "piece_means_": pieces.means,
            "components_": pieces.axes,
            "explained_variance_": pieces.variances,
        }
    else:
        shares, means, covariances = problem.split(params)
        distinct: Any = {"tied": np.s_[0], "spherical": np.s_[:, 0]}.get(kind, np.s_[:])
        arrays = {
            "covariances_": covariances[distinct],
            "precisions_cholesky_": precision_factors(covariances)[distinct],
        }
    arrays |= {"weights_": shares, "means_": means}
    others["n_components_"] = len(means)
    if max(np.abs(a).max(initial=0) for a in arrays.values()) > np.finfo(dtype).max:
        raise ValueError(
            f"The covariances of X do not fit in {dtype}. Rescale its features."
        )
    return {name: array.astype(dtype) for name, array in arrays.items()} | others


def fitted_components(model: Any) -> Pieces | Factored:
    """Invert :func:`attributes`, in float64."""
    if model.covariance_type_ == "low_rank":
        pieces = Components(
            model.piece_weights_.astype(float),
            model.piece_means_.astype(float),
            model.components_.astype(float),
            model.explained_variance_.astype(float),
            model.noise_variance_,
            model.scale_,
        )
        return Pieces(pieces, model.piece_clusters_, model._erasures)
    shares, means = model.weights_.astype(float), model.means_.astype(float)
    (k, d), factors = means.shape, model.precisions_cholesky_.astype(float)
    if model.covariance_type_ == "tied":
        factors = np.broadcast_to(factors, (k, d, d))
    elif model.covariance_type_ == "spherical":
        factors = np.broadcast_to(factors[:, None], (k, d))
    return Factored(shares, means, factors)


def drawn_rows(model: Any, n: int, rng: Any) -> tuple[NDArray[Any], Indices]:
    """Return rows from the mixture, and their clusters in ascending order."""
    fitted = fitted_components(model)
    parts = fitted.components if isinstance(fitted, Pieces) else fitted
    clusters = getattr(model, "piece_clusters_", np.arange(len(parts.shares)))
    shares, d = parts.shares[clusters >= 0], parts.means.shape[1]
    counts = rng.multinomial(n, shares / shares.sum())
    X = [parts.rows_from(j, rng.standard_normal((m, d))) for j, m in enumerate(counts)]
    labels = clusters[: len(counts)].repeat(counts)
    return np.concatenate(X, dtype=model.means_.dtype), labels


def full_matrices(model: Any) -> dict[str, Any]:
    """Return the covariances of a low-rank mixture, and their precisions' factors."""
    components = fitted_components(model)
    assert isinstance(components, Pieces)
    covariances, dtype = components.covariances(), model.means_.dtype
    return {
        "covariances_": covariances.astype(dtype),
        "precisions_cholesky_": precision_factors(covariances).astype(dtype),
    }


def total_moments(model: Any) -> Floats:
    """Return each feature's mean and variance under the whole mixture."""
    parts, kind = fitted_components(model), model.covariance_type_
    if isinstance(parts, Pieces):
        shares, means, axes, variances, noise, _ = pieces = parts.components
        excess = np.einsum("krd,kr->kd", axes**2, variances - noise)
        shares, variances = (
            shares * (parts.clusters >= 0),
            (excess + noise) * pieces.units**2,
        )
    else:
        shares, means, variances = *parts[:2], model.covariances_.astype(float)
        if kind in ("full", "tied"):
            variances = np.einsum("...ii->...i", variances)
        variances = variances[:, None] if kind == "spherical" else variances
    center = shares @ means
    return np.array([center, shares @ (variances + (means - center) ** 2)])
