"""How a fit's time and memory grow with the data."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from sklearn.linear_model import Ridge

from sklearn_lrisk import (
    ESRM,
    SpectralKMeans,
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    Superquantile,
    Truncated,
    regularization_path,
)

from .datasets import Folder, by_name, correlated, text_like
from .speed import median_seconds


def scaling(folder: Folder) -> None:
    small, large = correlated(100_000), correlated(1_000_000)
    for spectrum in ESRM(1), Superquantile(0.9):
        fit = SpectralRiskRegressor(spectrum).fit
        short, long = median_seconds(partial(fit, *small), partial(fit, *large))
        print(
            f"{spectrum}: {short:.3f} s on 100,000 rows, {long:.3f} s on 1,000,000, "
            f"ratio {long / short:.1f} (target 13)"
        )


def path_scaling(folder: Folder) -> None:
    model = SpectralRiskRegressor(ESRM(1), l1_ratio=1)
    paths = [
        partial(regularization_path, model, *correlated(n)) for n in (10**5, 10**6)
    ]
    short, long = median_seconds(*paths)
    small, large = (peak_bytes(path) / 1e6 for path in paths)
    print(
        f"A path: {short:.1f} s and {small:.0f} MB on 100,000 rows, {long:.1f} s and "
        f"{large:.0f} MB on 1,000,000; ratio of times {long / short:.1f} (target 10)"
    )


def peak_bytes(call: Callable[[], Any]) -> int:
    """Return the most that a call holds at once. NumPy makes the kernels' arrays."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def memory(folder: Folder) -> None:
    X, y = correlated(1_000_000)
    for model, target in (
        (Ridge(), y),
        (SpectralRiskRegressor(ESRM(1)), y),
        (SpectralRiskRegressor(Superquantile(0.9)), y),
        (SpectralRiskRegressor(Truncated(0.75)), y),
        (SpectralRiskClassifier(ESRM(1)), y > 0),
        (SpectralKMeans(spectrum="truncated", max_iter=10), None),
    ):
        for dtype in np.float64, np.float32:
            features = X.astype(dtype, copy=False)
            peak = peak_bytes(partial(model.fit, features, target))
            print(
                f"{model!s:56}{dtype.__name__}{peak / 1e6:6.0f} MB, "
                f"{peak / features.nbytes:.2f} of X"
            )
    X, y = text_like(100_000, 100_000)
    model = SpectralRiskClassifier(ESRM(1))
    peak = peak_bytes(partial(model.fit, X, y > np.median(y)))
    print(
        f"{model}, sparse 100,000 x 100,000: {peak / 1e6:.0f} MB, "
        f"relative gap {model.dual_gap_ / model.objective_:.1e}"
    )


def dask_memory(folder: Folder) -> None:
    """The threaded scheduler runs the blocks here, so their temporaries count too."""
    X, y = correlated(400_000, 200)
    blocks = da.from_array(X, (20_000, -1), name=False)
    peak = peak_bytes(partial(SpectralRiskRegressor().fit, blocks, y))
    print(f"Dask, 400,000 x 200: {peak / X.nbytes:.2f} of X (target 0.25)")


SECTIONS = by_name(scaling, path_scaling, memory, dask_memory)
