"""Checks that a mixture's size suits its table and the memory."""

from .._utils.sizes import MAX_VALUES, check_room, check_size
from .._utils.validation import check_enough_rows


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
