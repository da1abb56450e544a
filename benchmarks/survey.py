"""Held-out tails, robust fits and clusters, over hundreds of real tables."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import gmean, zscore
from sklearn.cluster import KMeans
from sklearn.linear_model import HuberRegressor, Ridge
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV, cross_val_predict
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from sklearn_lrisk import (
    ESRM,
    SpectralGaussianMixture,
    SpectralKMeans,
    SpectralRiskRegressor,
    Superquantile,
    Truncated,
    make_risk_scorer,
    spectral_risk,
)

from .datasets import Data, Folder, by_name, run_sections
from .in_r import in_r
from .rdatasets import labelled_tables, regression_tables, scale

_RISKS = Superquantile(0.9), Superquantile(0.95), "uniform"
_LMROB = """
  seconds <- Inf
  for (again in 1:2) {
    started <- Sys.time()
    fit <- lmrob(V1 ~ ., data = table)
    seconds <- min(seconds, as.numeric(Sys.time() - started, units = "secs"))
  }
  c(seconds, replace(coef(fit), is.na(coef(fit)), 0))
"""
_MCLUST = "Mclust(table[-1], max(table$V1) + 1, verbose = FALSE)$classification"


def _each(function: Callable[..., Any], tables: list[Data]) -> np.ndarray:
    def quietly(X: np.ndarray, y: np.ndarray) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return function(X, y)

    return np.array(Parallel(-1)(delayed(quietly)(*table) for table in tables))


def _scaled(model: Any) -> Pipeline:
    return Pipeline([("scale", StandardScaler()), ("model", model)])


def _tail_models() -> dict[str, Any]:
    spectra = ESRM(1), ESRM(3), ESRM(6), Superquantile(0.9)
    models = {repr(each): _scaled(SpectralRiskRegressor(each)) for each in spectra}
    grid = {"model__spectrum__rho": [1, 3, 6, 12]}
    scoring = make_risk_scorer(Superquantile(0.9))
    search = GridSearchCV(_scaled(SpectralRiskRegressor()), grid, scoring=scoring)
    return models | {"A search over rho": search}


def _held_out_risks(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return each model's three risks, over those of Ridge, from five folds."""
    models = _scaled(Ridge()), *_tail_models().values()
    losses = [(cross_val_predict(model, X, y) - y) ** 2 for model in models]
    risks = np.array([[spectral_risk(v, each) for each in _RISKS] for v in losses])
    return risks[1:] / risks[0]


def tails(folder: Folder) -> None:
    tables = regression_tables()
    ratios = _each(_held_out_risks, tables)
    is_tall = np.array([len(X) > 100 * X.shape[1] for X, _ in tables])
    shape = np.median([X.shape for X, _ in tables], axis=0)
    print(f"The median table is {shape[0]:.0f} x {shape[1]:.0f}")
    for title, part in ("All", ratios), ("Over 100 rows a feature", ratios[is_tall]):
        print(f"{title}, {len(part)} tables: worst 10%, worst 5%, mean, better, worse")
        for name, own in zip(_tail_models(), part.swapaxes(0, 1), strict=True):
            shares = np.mean(own[:, 0] < 0.98), np.mean(own[:, 0] > 1.02)
            cells = *(f"{x:.3f}" for x in gmean(own)), *(f"{x:.0%}" for x in shares)
            print(f"   {name}, {', '.join(cells)}")


def _robust_fits(X: np.ndarray, y: np.ndarray, n: int) -> list[float]:
    """Return our seconds on the first rows, and two errors on the others."""
    model, seconds = SpectralRiskRegressor(Truncated("auto"), random_state=0), []
    for _ in range(2):
        started = time.perf_counter()
        model.fit(X[:n], y[:n])
        seconds.append(time.perf_counter() - started)
    models = model, HuberRegressor(max_iter=500).fit(X[:n], y[:n])
    return [min(seconds), *(np.abs(m.predict(X[n:]) - y[n:]).mean() for m in models)]


def robust(folder: Folder) -> None:
    """Each fit has one core, and two thirds of the rows."""
    tables = [(scale(X), zscore(y), 2 * len(y) // 3) for X, y in regression_tables()]
    peers = in_r("robustbase", _LMROB, [(X[:n], y[:n]) for X, y, n in tables])
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        figures = [
            [*_robust_fits(X, y, n), fit[0], abs(X @ fit[2:] + fit[1] - y)[n:].mean()]
            for (X, y, n), fit in zip(tables, peers, strict=True)
            if len(fit) > 1
        ]
    seconds, ours, huber, their_seconds, theirs = np.transpose(figures)
    medians = 1e3 * np.median([seconds, their_seconds], axis=1)
    print(
        f"lmrob fits {len(ours)} of {len(tables)} tables. The median fit takes "
        f"{medians[0]:.1f} ms against its {medians[1]:.1f}, and the median ratio is "
        f"{np.median(seconds / their_seconds):.2f} (target 0.5)"
    )
    for name, errors in ("lmrob (target 1)", theirs), ("HuberRegressor", huber):
        ratios = ours / np.maximum(errors, 1e-12)
        print(
            f"Held-out absolute error over that of {name}: {gmean(ratios):.3f}, and "
            f"{np.median(ratios):.3f} on the median table; over "
            f"2% lower on {np.mean(ratios < 0.98):.0%} of the tables, and higher on "
            f"{np.mean(ratios > 1.02):.0%}"
        )


def _with_outliers(X: np.ndarray, share: float) -> np.ndarray:
    """Move one value in each of the first rows by 2 to 10 ranges of its column."""
    rng, X, n = np.random.default_rng(0), X.copy(), int(share * len(X))
    columns = rng.integers(X.shape[1], size=n)
    moves = rng.choice([-1, 1], n) * rng.uniform(2, 10, n)
    X[np.arange(n), columns] += moves * np.ptp(X, axis=0)[columns]
    return X


def _clusterers(k: int) -> dict[str, Any]:
    return {
        "SpectralGaussianMixture": SpectralGaussianMixture(k, random_state=0),
        "GaussianMixture": GaussianMixture(k, n_init=10, random_state=0),
        "SpectralKMeans": SpectralKMeans(k, random_state=0),
        "KMeans": KMeans(k, n_init=10, random_state=0),
    }


def _labels(X: np.ndarray, y: np.ndarray) -> dict[str, np.ndarray]:
    return {
        name: make_pipeline(StandardScaler(), model).fit_predict(X)
        for name, model in _clusterers(y.max() + 1).items()
    }


def clusters(folder: Folder) -> None:
    """All are told the number of classes, and get standardised columns."""
    for share in 0, 0.05:
        tables = [(_with_outliers(X, share), y) for X, y in labelled_tables()]
        peers = in_r("mclust", _MCLUST, [(scale(X), y) for X, y in tables])
        indices, labels = [], _each(_labels, tables)
        for (_, y), found, peer in zip(tables, labels, peers, strict=True):
            found["mclust"] = np.resize(np.nan_to_num(peer), len(y))
            n = int(share * len(y))
            indices.append([adjusted_rand_score(y[n:], v[n:]) for v in found.values()])
        print(
            f"{len(tables)} tables with {share:.0%} of outliers: the mean Rand index,"
        )
        print("and how often our mixture's is over 0.05 higher, or lower")
        for name, own in zip(found, np.transpose(indices), strict=True):
            lead = np.transpose(indices)[0] - own
            better, worse = np.mean(lead > 0.05), np.mean(lead < -0.05)
            print(f"   {name}, {own.mean():.3f}, {better:.0%}, {worse:.0%}")


if __name__ == "__main__":
    run_sections(by_name(tails, robust, clusters), __doc__)
