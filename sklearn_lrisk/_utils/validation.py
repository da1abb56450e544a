"""Checks of the data that a user passes."""

import math
import zlib
from contextlib import AbstractContextManager
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn import config_context
from sklearn.utils import check_array

from .typing import Floats, MatrixLike

# What the kernels read, as arguments of scikit-learn's check_array.
MATRIX_FORMAT = {
    "accept_sparse": "csr",
    "dtype": [np.float64, np.float32],
    "order": "C",
}


def finite_only() -> AbstractContextManager[None]:
    """Check for NaN even under ``assume_finite``: it has no place in a ranking."""
    return config_context(assume_finite=False)


def is_plain(values: Any, ndim: int) -> bool:
    """Return whether this is a finite float64 array, which no check would change."""
    is_array = type(values) is np.ndarray and values.dtype == np.float64
    if not (is_array and values.ndim == ndim and values.size):
        return False
    with np.errstate(all="ignore"):
        return math.isfinite(values.sum())


def check_vector(name: str, values: ArrayLike) -> Floats:
    """Return finite numbers as a contiguous vector, which may be the caller's own."""
    shape = np.shape(np.asarray(values))
    if len(shape) != 1 or shape[0] == 0:
        raise ValueError(f"{name} must be a non-empty 1D array; got shape {shape}.")
    # The full check costs more than a minibatch's risk, and would change nothing here.
    if not is_plain(values, 1):
        with finite_only():
            values = check_array(values, ensure_2d=False, dtype=float, input_name=name)
    return np.require(values, requirements=["C", "A"])


def check_sample_weight(
    sample_weight: ArrayLike | None, n_samples: int, allow_zero: bool = False
) -> Floats:
    """Return one non-negative weight for each row, by default not all of them zero."""
    if sample_weight is None:
        return np.broadcast_to(1.0, n_samples)
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_samples, sample_weight)
    weights = check_vector("sample_weight", sample_weight)
    if len(weights) != n_samples:
        raise ValueError(
            f"sample_weight must have shape ({n_samples},); got {weights.shape}."
        )
    if weights.min() < 0:
        raise ValueError(f"sample_weight must not be negative; got {weights.min()}.")
    if not (allow_zero or weights.any()):
        raise ValueError("sample_weight is all zero; some weight must be non-zero.")
    return weights


def check_squares(values: Floats, limit: float = np.inf) -> None:
    """Raise if sums of squares of X have overflowed, or come near it."""
    if not np.abs(values).max(initial=0) < limit:
        raise ValueError(
            "X has values too large to square in float64. Rescale its features."
        )


def check_enough_rows(n_rows: int, k: int, name: str) -> None:
    """Require a row for each cluster. ``name`` is the parameter that counts them."""
    if n_rows < k:
        raise ValueError(f"n_samples={n_rows} should be >= {name}={k}.")


def check_centers(
    centers: MatrixLike, shape: tuple[int, int], name: str = "init"
) -> Floats:
    """Return a float64 copy of the centres that a user gave as this parameter."""
    centers = check_array(
        centers.toarray() if sparse.issparse(centers) else centers,
        dtype=np.float64,
        order="C",
        copy=True,
        input_name=name,
    )
    if centers.shape != shape:
        raise ValueError(
            f"The shape of the initial centers ({name}), {centers.shape}, must be "
            f"(n_clusters, n_features) = {shape}."
        )
    return centers


def check_matrix(X: MatrixLike) -> MatrixLike:
    """Return finite floats as a C-ordered array or a canonical CSR matrix."""
    with finite_only():
        return canonical(check_array(X, input_name="X", **MATRIX_FORMAT))


def canonical(X: MatrixLike) -> MatrixLike:
    """Return a checked matrix aligned, or with sorted and distinct indices."""
    if not sparse.issparse(X):
        return np.require(X, requirements=["A", "E"])
    indices, n_features = X.indices[: X.indptr[-1]], X.shape[1]
    if (
        n_features >= 2**31
        or X.indptr[0] != 0
        or (np.diff(X.indptr) < 0).any()
        or X.indptr[-1] > min(len(X.indices), len(X.data))
        or (len(indices) and not 0 <= indices.min() <= indices.max() < n_features)
    ):
        raise ValueError(
            "X is a sparse matrix with indices out of range, or 2**31 features or more."
        )
    if not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X


def checksum(values: Floats) -> int:
    """Return a number by which a checked vector can be recognised later."""
    return zlib.crc32(values.data)
