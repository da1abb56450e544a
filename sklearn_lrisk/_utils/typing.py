"""The array types that the package passes around, and the limits of their floats."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

EPS = float(np.finfo(float).eps)
# Computed values this close, relatively, are equal.
ROUND_OFF = 1e-14
# A standardised direction with less than this mean square is round-off.
NULL_VARIANCE = 1e-12
# Guards against overflow and division by 0. The square of HUGE is finite, and so is
# that of LARGE times any realistic sum.
HUGE, LARGE, TINY = 1e150, 1e100, 1e-300

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
# An array, a sparse matrix, a data frame or a Dask array: they share no base class.
MatrixLike: TypeAlias = Any
RandomStateLike: TypeAlias = int | np.random.RandomState | None
Method = TypeVar("Method", bound=Callable[..., Any])
