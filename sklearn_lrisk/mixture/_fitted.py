"""Between a mixture's parameters and its fitted attributes."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .._problem.clusters.covariance import precision_factors
from .._problem.clusters.likelihood import MixtureProblem, Posterior, posterior
from .._problem.clusters.low_rank import Components, LowRankProblem
from .._problem.design.base import Design
from .._utils.typing import Floats

# The attributes that only some types of covariance store.
MODEL = (
    "covariances_",
    "precisions_cholesky_",
    "components_",
    "explained_variance_",
    "noise_variance_",
    "scale_",
)


class Factored(NamedTuple):
    """Components, each with a triangular or diagonal factor of its precision."""

    shares: Floats
    means: Floats
    factors: Floats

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
    others: dict[str, Any] = {"covariance_type_": kind, "n_components_": len(params)}
    if isinstance(problem, LowRankProblem):
        shares, means, axes, variances, noise, scales = problem.components(params)
        others |= {"noise_variance_": noise, "scale_": scales}
        arrays = {"components_": axes, "explained_variance_": variances}
    else:
        shares, means, covariances = problem.split(params)
        distinct: Any = {"tied": np.s_[0], "spherical": np.s_[:, 0]}.get(kind, np.s_[:])
        arrays = {
            "covariances_": covariances[distinct],
            "precisions_cholesky_": precision_factors(covariances)[distinct],
        }
    arrays |= {"weights_": shares, "means_": means}
    if max(np.abs(a).max(initial=0) for a in arrays.values()) > np.finfo(dtype).max:
        raise ValueError(
            f"The covariances of X do not fit in {dtype}. Rescale its features."
        )
    return {name: array.astype(dtype) for name, array in arrays.items()} | others


def fitted_components(model: Any) -> Components | Factored:
    """Invert :func:`attributes`, in float64."""
    shares, means = model.weights_.astype(float), model.means_.astype(float)
    if model.covariance_type_ == "low_rank":
        axes, variances = model.components_, model.explained_variance_
        return Components(
            shares,
            means,
            axes.astype(float),
            variances.astype(float),
            model.noise_variance_,
            model.scale_,
        )
    (k, d), factors = means.shape, model.precisions_cholesky_.astype(float)
    if model.covariance_type_ == "tied":
        factors = np.broadcast_to(factors, (k, d, d))
    elif model.covariance_type_ == "spherical":
        factors = np.broadcast_to(factors[:, None], (k, d))
    return Factored(shares, means, factors)


def full_matrices(model: Any) -> dict[str, Any]:
    """Return the covariances of a low-rank mixture, and their precisions' factors."""
    components = fitted_components(model)
    assert isinstance(components, Components)
    covariances, dtype = components.covariances(), model.means_.dtype
    return {
        "covariances_": covariances.astype(dtype),
        "precisions_cholesky_": precision_factors(covariances).astype(dtype),
    }


def mean_variances(model: Any) -> Floats:
    """Return each feature's variance within a component, on average."""
    parts, kind = fitted_components(model), model.covariance_type_
    if isinstance(parts, Components):
        excess = np.einsum("krd,kr->kd", parts.axes**2, parts.variances - parts.noise)
        return (parts.shares @ excess + parts.noise) * parts.units**2
    variances = model.covariances_.astype(float)
    if kind in ("full", "tied"):
        variances = np.einsum("...ii->...i", variances)
    variances = variances[:, None] if kind == "spherical" else variances
    return parts.shares @ np.broadcast_to(variances, parts.means.shape)
