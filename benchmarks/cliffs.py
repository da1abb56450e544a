"""Whether the plan chooses well: across neighbouring sizes, and against each solver."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning

from sklearn_lrisk import SpectralRiskClassifier as Classifier
from sklearn_lrisk import SpectralRiskRegressor as Regressor
from sklearn_lrisk import Superquantile

from .datasets import Data, Folder, correlated, gaussian, many_classes, one_hot

# Between neighbours, even a cost that is cubic grows by only three quarters.
_STEP = 1.2
_SOLVERS = "newton", "lbfgs", "interior-point"
# A named solver is given up at this multiple of the automatic choice's time.
_HOPELESS = 3


def _least_seconds(fit: Callable[[], Any], repeats: int = 3) -> float:
    seconds: list[float] = []
    while len(seconds) < repeats and sum(seconds) < 3:
        started = time.perf_counter()
        fit()
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def _ladders() -> Iterator[tuple[str, Any, Callable[[int], Data], int, int]]:
    """Yield a name, a model, its data at any size, and the least and greatest size."""
    tail, median = Regressor(Superquantile(0.9)), Regressor("uniform", loss="quantile")
    tall = partial(correlated, d=20)
    for model in Regressor(), tail, median:
        yield "rows of 20 features", model, tall, 500, 200_000
    for model in Regressor(), tail, Regressor(l1_ratio=1, alpha=100):
        yield "features of 1,000 rows", model, partial(gaussian, 1000), 20, 3000
    yield "rows of 2,500 features", tail, partial(gaussian, d=2500), 500, 1800
    yield "classes of 3,000 x 20", Classifier("esrm"), many_classes, 3, 100


def neighbours(folder: Folder) -> None:
    for name, model, make, least, most in _ladders():
        count = round(np.log(most / least) / np.log(_STEP)) + 1
        sizes = np.unique(np.geomspace(least, most, count).round().astype(int))
        seconds = np.array(
            [_least_seconds(partial(model.fit, *make(size)), 5) for size in sizes]
        )
        jumps = np.exp(np.abs(np.diff(np.log(seconds))))
        at = jumps.argmax()
        print(
            f"{name:24}{model!s:56} largest jump {jumps[at]:.2f} (target 2): "
            f"{seconds[at]:.3f} s at {sizes[at]}, {seconds[at + 1]:.3f} s at "
            f"{sizes[at + 1]}",
            flush=True,
        )


def _tables(folder: Folder) -> Iterator[tuple[str, Any, Data]]:
    X, y = one_hot(20_000, 15, 100)
    yield "one-hot 20,000 x 1,500", Regressor(), (X, y)
    yield "the same, sparse", Regressor(), (sparse.csr_array(X), y)
    X, y = load_digits(return_X_y=True)
    yield "digits", Classifier("esrm"), (X, y)
    yield "digits in [0, 1]", Classifier("esrm"), (X / 16, y)
    for model in Regressor(), Regressor(Superquantile(0.9)):
        yield "Gaussian 5,000 x 1,000", model, gaussian(5000, 1000)
        yield "Gaussian 500 x 5,000", model, gaussian(500, 5000)
        yield "correlated 200,000 x 50", model, correlated(200_000)
    yield "Reuters", Classifier("esrm"), folder.load("reuters_r8")


def _named_seconds(model: Any, data: Data, limit: float) -> float:
    """Return the time to a proof, or inf if it is refused, missed or far too long."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for max_iter in 30, 300, 3000:
            started = time.perf_counter()
            try:
                model.set_params(max_iter=max_iter).fit(*data)
            except ValueError:
                return np.inf
            if model.dual_gap_ <= model.tol * model.objective_:
                return _least_seconds(partial(model.fit, *data))
            if time.perf_counter() - started > limit:
                break
    return np.inf


def choice(folder: Folder) -> None:
    for name, model, data in _tables(folder):
        ours = _least_seconds(partial(model.fit, *data))
        named = {
            solver: _named_seconds(
                clone(model).set_params(solver=solver), data, _HOPELESS * ours
            )
            for solver in _SOLVERS
        }
        best = min(named, key=named.__getitem__)
        print(
            f"{name:25}{model.spectrum!s:22}{ours:7.3f} s  {best:15}"
            f"{named[best]:7.3f} s  ratio {ours / named[best]:.2f} (target 2)",
            flush=True,
        )


SECTIONS = {"neighbours": neighbours, "choice": choice}
