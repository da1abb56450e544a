"""Checks that a mixture's covariances suit its table."""

from dataclasses import replace

import numpy as np

from .._clustering.models.likelihood import MixtureProblem
from .._utils.sizes import MAX_VALUES, check_room, check_size
from .._utils.typing import Floats
from .._utils.validation import check_enough_rows
from .._utils.warn import warn

# A bound that changes some variance by this factor is worth a warning.
_RESHAPED = 100.0


def check_bound(problem: MixtureProblem, params: Floats, weights: Floats) -> None:
    """Warn if a given bound on the eigenvalues has reshaped the clusters.

    Lifting a variance of about 0 is what the bound is for, so those are left out.
    """
    if (model := problem.covariance).max_ratio is None or model.shrinkage is not None:
        return
    free = replace(problem, covariance=replace(model, max_ratio=None))
    unbounded = free.refit(params, problem.at(params).responsibilities, weights)
    given, own = (problem.split(each)[2] for each in (params, unbounded))
    if not model.diagonal:
        given, own = given.diagonal(0, 1, 2), own.diagonal(0, 1, 2)
    ratios = (given / own)[own > 2 * (model.floors + model.ridge)]
    if (factor := np.maximum(ratios, 1 / ratios).max(initial=1)) > _RESHAPED:
        warn(
            f"max_eigenvalue_ratio={model.max_ratio:g} has reshaped the clusters: it "
            f"changes a variance by a factor of {factor:.2g}. Raise it, or set it to "
            "'auto', under which neither units nor a common shape matter."
        )


def check_full_covariance(problem: MixtureProblem, k: int) -> None:
    """Warn if a cluster has under two rows for each feature of a full covariance."""
    n_rows, d = problem.risk.n_active // k, problem.design.shape[1]
    if d > max(n_rows / 2, problem.covariance.rank):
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
