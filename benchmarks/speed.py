"""Our time over a peer's, with both run in turn on the same data and threads."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import (
    HuberRegressor,
    Lasso,
    LogisticRegression,
    PoissonRegressor,
    QuantileRegressor,
    Ridge,
    SGDRegressor,
)
from sklearn.preprocessing import scale

from sklearn_lrisk import (
    ESRM,
    SpectralKMeans,
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    Superquantile,
    Truncated,
)
from sklearn_lrisk._kernels.pav import pav

from .datasets import Folder, correlated, text_like, with_outliers
from .peers import cvxpy_superquantile, sorted_lbfgs

_MAX_REPEATS = 7
_SECONDS_PER_SIDE = 4


class Race(NamedTuple):
    """Two calls that do comparable work."""

    work: str
    peer: str
    target: float
    ours: Callable[[], Any]
    theirs: Callable[[], Any]


def median_seconds(*calls: Callable[[], Any]) -> list[float]:
    """Time the calls in turn, each as often as a few seconds allow."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(_MAX_REPEATS):
        for call, record in zip(calls, times, strict=True):
            if sum(record) < _SECONDS_PER_SIDE:
                # Idle BLAS and OpenMP threads spin for a moment after the last call.
                time.sleep(0.2)
                started = time.perf_counter()
                call()
                record.append(time.perf_counter() - started)
    return [float(np.median(record)) for record in times]


def tall(folder: Folder) -> Iterator[Race]:
    X, y = correlated(1_000_000)
    for spectrum, target in (ESRM(1), 1), (Superquantile(0.9), 1):
        work = f"correlated 1,000,000 x 50, {spectrum}"
        fit = partial(SpectralRiskRegressor(spectrum).fit, X, y)
        yield Race(work, "Ridge", target, fit, partial(Ridge().fit, X, y))
        peer = partial(sorted_lbfgs, X, y, spectrum.weights(len(y)))
        yield Race(work, "SciPy L-BFGS-B", 0.2, fit, peer)


def grouped(folder: Folder) -> Iterator[Race]:
    X, y = correlated(1_000_000)
    # Groups by the first feature differ in their noise.
    ranks = X[:, 0].argsort().argsort()
    for count, target in (100, 3), (100_000, 5):
        for spectrum in ESRM(1), Superquantile(0.5), Superquantile(1):
            model = SpectralRiskRegressor(spectrum)
            fit = partial(model.fit, X, y, sample_group=ranks * count // len(y))
            work = f"the same in {count:,} groups, {spectrum}"
            yield Race(work, "Ridge", target, fit, partial(Ridge().fit, X, y))


def modeller(folder: Folder) -> Iterator[Race]:
    for name, q, target in ("protein", 0.9, 0.01), ("acsincome", 0.99, 0.25):
        X, y = map(scale, folder.load(name))
        fit = partial(SpectralRiskRegressor(Superquantile(q)).fit, X, y)
        peer = partial(cvxpy_superquantile, X, y, q)
        yield Race(f"{name}, {Superquantile(q)}", "CVXPY, Clarabel", target, fit, peer)


def other_losses(folder: Folder) -> Iterator[Race]:
    for name in "power", "bike_hour":
        X, y = folder.load(name)
        median = SpectralRiskRegressor("uniform", loss="quantile", alpha=0)
        fits = (
            partial(m.fit, scale(X), y) for m in (median, QuantileRegressor(alpha=0))
        )
        yield Race(f"{name}, median", "QuantileRegressor", 0.03, *fits)
    X, y = folder.load("bike_hour")
    counts = SpectralRiskRegressor(ESRM(1), loss="poisson", alpha=1)
    peer = PoissonRegressor(alpha=1 / len(y), solver="newton-cholesky")
    fits = (partial(model.fit, scale(X), y) for model in (counts, peer))
    yield Race("bike_hour, Poisson, ESRM(rho=1)", "PoissonRegressor", 2, *fits)
    X, y = map(scale, folder.load("protein"))
    model = SpectralRiskRegressor(Superquantile(0.9), loss="absolute_error", alpha=1)
    fits = partial(model.fit, X, y), partial(cvxpy_superquantile, X, y, 0.9, True)
    yield Race(
        "protein, absolute, Superquantile(q=0.9)", "CVXPY, Clarabel", 0.02, *fits
    )
    X, y = map(scale, folder.load("riboflavin"))
    for alpha in 10, 3:
        model = SpectralRiskRegressor(ESRM(1), alpha=alpha, l1_ratio=1)
        peer = Lasso(alpha / len(y), tol=1e-6, max_iter=100_000)
        sizes = [len(m.fit(X, y).coef_.nonzero()[0]) for m in (model, peer)]
        fits = (partial(m.fit, X, y) for m in (model, peer))
        yield Race(f"riboflavin, L1, ESRM(rho=1), {sizes} features", "Lasso", 3, *fits)


def multinomial(folder: Folder) -> Iterator[Race]:
    X, y = folder.load("iwildcam")
    X, y = scale(X[-5000:]), y[-5000:]
    fit = partial(SpectralRiskClassifier(ESRM(1)).fit, X, y)
    peer = partial(LogisticRegression(tol=1e-7, max_iter=100_000).fit, X, y)
    yield Race(
        "iWildCam, 5,000 rows, ESRM(rho=1)", "LogisticRegression", 0.5, fit, peer
    )


def _all_epochs(estimator: Any, X: Any, y: np.ndarray | None) -> None:
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        estimator.fit(X, y)
    if np.max(estimator.n_iter_) != estimator.max_iter:
        raise RuntimeError(f"{estimator} stopped after {estimator.n_iter_} iterations.")


def stochastic(folder: Folder) -> Iterator[Race]:
    limits = {"max_iter": 20, "random_state": 0}
    sgd = SGDRegressor(tol=None, **limits)
    for name, data in (
        ("correlated 100,000 x 50", correlated(100_000)),
        ("sparse 100,000 x 100,000", text_like(100_000, 100_000)),
    ):
        # Saga refuses to fit an intercept on sparse data.
        dense = isinstance(data[0], np.ndarray)
        saga = Ridge(solver="saga", tol=0, fit_intercept=dense, **limits)
        for solver, peer, peer_name, target in (
            ("lsvrg", saga, "Ridge, saga", 0.5),
            ("sgd", sgd, "SGDRegressor", 1),
            ("srda", sgd, "SGDRegressor", 1),
        ):
            ours = SpectralRiskRegressor(solver=solver, tol=0, **limits)
            fits = (partial(_all_epochs, model, *data) for model in (ours, peer))
            yield Race(f"20 {solver.upper()} epochs, {name}", peer_name, target, *fits)


def lloyd(folder: Folder) -> Iterator[Race]:
    X = folder.fashion()[0]
    options = {"init": X[:10], "n_init": 1, "max_iter": 20, "tol": 0}
    models = SpectralKMeans(10, spectrum="truncated", **options), KMeans(10, **options)
    fits = (partial(_all_epochs, model, X, None) for model in models)
    yield Race("20 trimmed Lloyd iterations, Fashion-MNIST", "KMeans", 1, *fits)


def pooling(folder: Folder) -> Iterator[Race]:
    n = 1_000_000
    losses = np.sort(np.random.default_rng(0).standard_normal(n) ** 2)
    sigma, mass = ESRM(1).weights(n), np.full(n, 1 / n)
    ours = partial(pav, losses, sigma, mass, 1.0, False)
    peer = partial(isotonic_regression, losses - sigma / mass)
    yield Race("chi2 PAV, 1,000,000 values", "isotonic_regression", 1, ours, peer)


def trimmed(folder: Folder) -> Iterator[Race]:
    X, y = with_outliers(100_000, 10, 0.2)
    fit = partial(SpectralRiskRegressor(Truncated(0.75), random_state=0).fit, X, y)
    peer = partial(HuberRegressor().fit, X, y)
    yield Race("Truncated(q=0.75), 100,000 x 10", "HuberRegressor", 1, fit, peer)


def automatic(folder: Folder) -> Iterator[Race]:
    def race(work: str, target: float, model: Any, *data: Any) -> Race:
        found = clone(model).set_params(spectrum=Truncated("auto"))
        fits = (partial(estimator.fit, *data) for estimator in (found, model))
        return Race(f"Truncated('auto'), {work}", str(model.spectrum), target, *fits)

    for n in 2000, 100_000:
        model = SpectralRiskRegressor(Truncated(0.75), random_state=0)
        yield race(f"{n:,} x 10", 2, model, *with_outliers(n, 10, 0.2))


def _report(races: Callable[[Folder], Iterator[Race]], folder: Folder) -> None:
    for race in races(folder):
        ours, theirs = median_seconds(race.ours, race.theirs)
        print(
            f"{race.work:52}{ours:8.3f} s  {race.peer:20}{theirs:8.3f} s  "
            f"ratio {ours / theirs:.3f} (target {race.target})",
            flush=True,
        )


def sections(*all_races: Callable[[Folder], Iterator[Race]]) -> dict[str, Any]:
    """Return a section of the report for each source of races."""
    return {races.__name__: partial(_report, races) for races in all_races}


SECTIONS = sections(
    tall,
    grouped,
    modeller,
    other_losses,
    multinomial,
    stochastic,
    lloyd,
    pooling,
    trimmed,
    automatic,
)
