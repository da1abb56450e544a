"""Limits on sizes. ``doc/large_data.rst`` lists those that a user can meet."""

import psutil

MAX_STARTS = 100_000
MAX_ALPHAS = 10_000
MAX_RESAMPLES = 1_000_000
MAX_CLASSES = 10_000
# The values in one array that is not the size of X, such as all covariances: 800 MB.
MAX_VALUES = 100_000_000
# Temporary copies of X hold this many values at a time, which the cache can keep.
CHUNK_VALUES = 2**20
# Up to this many features, a Gram matrix is cheap enough to factorise again and again.
MAX_GRAM_FEATURES = 1000


def check_size(what: str, size: int, limit: int, remedy: str = "") -> None:
    """Refuse a size beyond its limit. ``what`` names the parameter behind it."""
    if size > limit:
        message = f"{what} is {size:,}, and the limit is {limit:,}. {remedy}"
        raise ValueError(message.rstrip())


def has_room(n_bytes: float) -> bool:
    """Return whether this leaves half of the available memory."""
    # Asking the system costs more than a small fit does.
    return n_bytes < 1e7 or n_bytes <= psutil.virtual_memory().available / 2


def check_room(what: str, n_bytes: float, remedy: str) -> None:
    """Refuse work that would take more than half of the available memory."""
    if not has_room(n_bytes):
        raise ValueError(
            f"{what} would take {n_bytes / 2**30:.1f} GiB, which is over half of the "
            f"available memory. {remedy}"
        )
