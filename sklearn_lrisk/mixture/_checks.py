"""Checks that a mixture's covariances suit its table."""

from dataclasses import replace

import numpy as np

from .._clustering.models.likelihood import MixtureProblem
from .._utils.robust import median_and_mad
from .._utils.sizes import MAX_VALUES, check_room, check_size
from .._utils.typing import Floats
from .._utils.validation import check_enough_rows
from .._utils.warn import warn

# A bound that changes some variance by this factor is worth a warning.
_RESHAPED = 100.0
_NULL = 1e-9  # a standardised direction with less variance than this has none
_ROWS_PER_FEATURE = 2  # with fewer, the least variances of a cluster are mostly chance
_N_PROBES = 255  # the rows that show which features are mostly tied


def check_bound(problem: MixtureProblem, params: Floats, weights: Floats) -> None:
    """Warn if the bound on the eigenvalues has changed the clusters out of recognition.

    Lifting a variance of 0 is what the bound is for. So directions without variance
    are left out, and so are features that are tied in most rows, like blank pixels.
    """
    if (model := problem.covariance).max_ratio is None or model.shrinkage is not None:
        return
    shares, means, bounded = problem.split(params)
    free = replace(problem, covariance=replace(model, max_ratio=None, ridge=0.0))
    responsibilities = problem.at(params).responsibilities
    unbounded = free.split(free.maximize(responsibilities, weights, means))[2]
    rows = np.flatnonzero(weights)
    X = problem.design.dense_rows(rows[:: len(rows) // _N_PROBES + 1])
    varies = median_and_mad(X)[1] > 0
    if model.diagonal:
        bounded, unbounded = bounded[:, varies], unbounded[:, varies]
        sizes = (bounded.sum(1), unbounded.sum(1))
        shapes = (shares @ bounded, shares @ unbounded)
    else:
        bounded, unbounded = (c[:, varies][:, :, varies] for c in (bounded, unbounded))
        sizes = np.einsum("kii->k", bounded), np.einsum("kii->k", unbounded)
        shapes = _along_axes(
            *(np.tensordot(shares, c, 1) for c in (bounded, unbounded))
        )
    given, own = np.hstack([sizes, shapes])
    ridge = np.max(model.ridge)
    ratios = given[own > ridge] / (own[own > ridge] + ridge)
    factor = np.maximum(ratios, 1 / ratios).max(initial=1)
    if factor > _RESHAPED:
        warn(
            f"max_eigenvalue_ratio={model.max_ratio:g} has reshaped the clusters: it "
            f"changes a variance by a factor of {factor:.2g}. Raise it, or set it to "
            "'auto', under which neither units nor a common shape matter."
        )


def _along_axes(bounded: Floats, unbounded: Floats) -> tuple[Floats, Floats]:
    """Return both variances along the principal axes of the unbounded correlations."""
    deviations = np.sqrt(np.maximum(unbounded.diagonal(), 1e-300))
    values, axes = np.linalg.eigh(unbounded / deviations / deviations[:, None])
    axes = axes[:, values > _NULL] / deviations[:, None]
    axes /= np.abs(axes).max(axis=0, initial=0)
    return np.vecdot(axes.T @ bounded, axes.T), np.vecdot(axes.T @ unbounded, axes.T)


def check_full_covariance(problem: MixtureProblem, k: int) -> None:
    """Warn if a cluster has too few rows for a full covariance."""
    n_rows, d = problem.risk.n_active // k, problem.design.shape[1]
    if problem.covariance.kind == "full" and d > max(
        n_rows / _ROWS_PER_FEATURE, problem.covariance.rank
    ):
        warn(
            f"covariance_type='full' fits a {d} x {d} matrix to each cluster's "
            f"{n_rows} or so rows, which are too few. The fit is slow, and its "
            "clusters tend to stay where they start. Use covariance_type='low_rank'."
        )


def check_sizes(shape: tuple[int, int], k: int, kind: str) -> None:
    """Refuse too few rows, and more rows or features than memory holds."""
    n, d = shape
    check_enough_rows(n, k, "n_components")
    check_room(
        f"The responsibilities of {n:,} rows under n_components={k}",
        16 * n * k,
        "Use fewer components, or SpectralKMeans.",
    )
    if kind in ("full", "tied"):
        check_matrices(k, d, "Use covariance_type='low_rank' or 'diag'.")


def check_matrices(k: int, d: int, remedy: str) -> None:
    """Refuse full covariances of more values than the limit."""
    what = f"The number of values in {k} covariances of {d} x {d}"
    check_size(what, k * d**2, MAX_VALUES, remedy)
