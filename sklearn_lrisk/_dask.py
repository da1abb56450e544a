"""Recognising Dask input without importing Dask, and keeping predictions lazy."""

import sys
from collections.abc import Callable
from copy import copy
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np
from sklearn.utils.validation import check_is_fitted, validate_data

from ._typing import MatrixLike

Method = TypeVar("Method", bound=Callable[..., Any])

_PER_ROW_ATTRIBUTES = ("risk_weights_", "inlier_mask_", "labels_")


def is_dask(value: Any) -> bool:
    """Return whether this is a Dask collection."""
    dask = sys.modules.get("dask")
    return dask is not None and dask.is_dask_collection(value)


def gathered(vector: Any) -> Any:
    """Return one value for each row, in memory."""
    return vector.compute() if is_dask(vector) else vector


def in_row_blocks(estimator: Any, X: MatrixLike, reset: bool) -> MatrixLike:
    """Check a Dask array's shape, and return it in blocks of whole rows."""
    if not hasattr(X, "chunks"):
        raise ValueError(
            f"X is a Dask {type(X).__name__}, and only Dask arrays are supported. "
            "Pass X.to_dask_array()."
        )
    if X.ndim != 2 or np.isnan(X.shape[1]):
        raise ValueError(
            f"X must be 2D with a known number of features; got shape {X.shape}."
        )
    validate_data(
        estimator, np.empty((1, X.shape[1])), reset=reset, skip_check_array=True
    )
    return X.rechunk({1: -1})


def blockwise(method: Method) -> Method:
    """Make a method that treats each row alone return a lazy result for Dask input."""

    @wraps(method)
    def wrapper(self: Any, X: MatrixLike) -> Any:
        check_is_fitted(self)
        if not is_dask(X):
            return method(self, X)
        X = in_row_blocks(self, X, reset=False)
        # The workers get the model as it is now, without its training rows' results.
        model = copy(self)
        for name in (*_PER_ROW_ATTRIBUTES, "feature_names_in_", "_skl_callbacks"):
            vars(model).pop(name, None)
        model._sklearn_output_config = {"transform": "default"}
        call = getattr(model, method.__name__)
        empty = call(np.zeros((1, X.shape[1]), X.dtype))[:0]
        return X.map_blocks(
            partial(_apply, call, empty),
            chunks=(X.chunks[0], *((size,) for size in empty.shape[1:])),
            drop_axis=[] if empty.ndim == 2 else [1],
            dtype=empty.dtype,
            meta=empty,
        )

    return cast(Method, wrapper)


def _apply(call: Callable[..., Any], empty: Any, block: MatrixLike) -> Any:
    return call(block) if block.shape[0] else empty
