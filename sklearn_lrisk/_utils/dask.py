"""Recognising Dask input without importing Dask, and keeping predictions lazy."""

import sys
from collections.abc import Callable
from copy import copy
from functools import partial, wraps
from typing import Any, cast

import numpy as np
from sklearn import get_config
from sklearn.utils.validation import check_is_fitted, validate_data

from .typing import MatrixLike, Method

_PER_ROW_ATTRIBUTES = ("risk_weights_", "inlier_mask_", "labels_")


def is_dask(value: Any) -> bool:
    """Return whether this is a Dask collection."""
    dask = sys.modules.get("dask")
    return dask is not None and dask.is_dask_collection(value)


def are_co_aligned(frames: list[Any]) -> bool:
    """Return whether Dask would join these frames partition by partition."""
    from dask.dataframe.dask_expr import _expr

    return bool(_expr.are_co_aligned(*(frame.expr for frame in frames)))


def in_row_blocks(estimator: Any, X: MatrixLike, reset: bool) -> MatrixLike:
    """Check a Dask array's or frame's shape, and return an array of whole rows."""
    header = None
    if hasattr(X, "columns"):
        header = X._meta
        single = all(dtype == np.float32 for dtype in X.dtypes)
        X = X.astype(np.float32 if single else np.float64).to_dask_array()
    if not hasattr(X, "chunks"):
        raise ValueError(
            f"X must be a 2D Dask array or a Dask frame; got a {type(X).__name__}."
        )
    if X.ndim != 2 or np.isnan(X.shape[1]):
        raise ValueError(
            f"X must be 2D with a known number of features; got shape {X.shape}."
        )
    header = np.empty((1, X.shape[1])) if header is None else header
    validate_data(estimator, header, reset=reset, skip_check_array=True)
    return X.rechunk({1: -1})


def blockwise(method: Method) -> Method:
    """Make a method that treats each row alone return a lazy result for Dask input."""

    @wraps(method)
    def wrapper(self: Any, X: MatrixLike) -> Any:
        check_is_fitted(self)
        if not is_dask(X):
            return method(self, X)
        if method.__name__ == "transform":
            _refuse_frame_output(self)
        X = in_row_blocks(self, X, reset=False)
        # The workers get the model as it is now, without its training rows' results.
        model = copy(self)
        for name in (
            *_PER_ROW_ATTRIBUTES,
            "feature_names_in_",
            "_skl_callbacks",
            "_stream",
        ):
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


def _refuse_frame_output(transformer: Any) -> None:
    own = getattr(transformer, "_sklearn_output_config", {})
    container = own.get("transform", get_config()["transform_output"])
    if container != "default":
        raise ValueError(
            f"Under set_output(transform={container!r}), the result of a Dask X would "
            "not stay lazy. Call set_output(transform='default'), or compute X first."
        )


def _apply(call: Callable[..., Any], empty: Any, block: MatrixLike) -> Any:
    return call(block) if block.shape[0] else empty
