"""Whether the statistics keep their promises, on generated tables with a known truth.

Each line is a family of tables. Its figure has sampling error, so try another
``--seed`` before trusting a near miss.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy.special import softmax
from scipy.stats import chi2
from sklearn.covariance import MinCovDet

from sklearn_lrisk import (
    ESRM,
    SpectralGaussianMixture,
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    Superquantile,
    Truncated,
    spectral_risk,
)
from sklearn_lrisk.inspection import coefficient_intervals, risk_interval

Rng = np.random.Generator
_AUTO = Truncated("auto")
_LEVEL = 0.9


class Promise(NamedTuple):
    """The mean of a figure over some tables lies in a range."""

    name: str
    figure: Callable[[Rng], float]
    n_tables: int
    low: float
    high: float


def _slopes_covered(model: Any, kind: str, rng: Rng) -> float:
    """Return the share of the slopes, which are all 1, that their intervals hold."""
    n = {"small": 24, "sites": 240}.get(kind, 120)
    X, noise, told = rng.standard_normal((n, 4)), rng.standard_normal(n), {}
    if kind == "rare levels":
        X = np.eye(5)[np.repeat(range(5), [n - 14, 2, 3, 4, 5]), 1:]
    elif kind == "sites":
        told = {"groups": np.arange(n) % 12}
        X += rng.standard_normal((12, 4))[told["groups"]]
        noise += rng.standard_normal(12)[told["groups"]]
    elif kind == "exposures":
        told = {"sample_weight": rng.integers(30, 365, n)}
    elif kind == "outliers":
        noise[::10] += 15
    options = {"level": _LEVEL, "n_resamples": 30, "random_state": 0} | told
    table = coefficient_intervals(model, X, X.sum(axis=1) + noise, **options)
    return np.mean((table["low"][1:] < 1) & (table["high"][1:] > 1))


def _false_alarms(model: Any, share: float, rng: Rng) -> float:
    """Return the share of four idle features whose p-values are below 0.05."""
    X = rng.standard_normal((150, 5))
    y = X[:, 0] + rng.standard_normal(150) + 12 * (rng.random(150) < share)
    table = coefficient_intervals(model, X, y, n_resamples=100, random_state=0)
    return np.mean(table["p_value"][2:] < 0.05)


def _risk_covered(spectrum: Any, n: int, kind: str, rng: Rng) -> float:
    """The losses are squared Gaussian errors, and a baseline's are a tenth larger."""
    truth = spectral_risk(chi2.ppf(np.arange(0.5, 20_000) / 20_000, 1), spectrum)
    errors, told = rng.standard_normal(n), {}
    if kind == "sites":
        told = {"groups": np.arange(n) % 25}
        errors = 0.8 * errors + 0.6 * rng.standard_normal(25)[told["groups"]]
    elif kind == "paired":
        others = 0.96 * errors + 0.28 * rng.standard_normal(n)
        told, truth = {"baseline": 1.1 * others**2}, -0.1 * truth
    options = {"level": _LEVEL, "n_resamples": 199, "random_state": 0} | told
    found = risk_interval(errors**2, spectrum, **options)
    return float(found.low < truth < found.high)


def _clean_rows_trimmed(n: int, weighted: bool, rng: Rng) -> float:
    X, weights = rng.standard_normal((n, 4)), rng.pareto(1, n) if weighted else None
    y = X.sum(axis=1) + rng.standard_normal(n)
    model = SpectralRiskRegressor(_AUTO, random_state=0).fit(X, y, weights)
    return 1 - model.inlier_mask_.mean()


def _labels_misjudged(sharpness: float, share: float, rng: Rng) -> float:
    """Return the share misjudged, less that of a judge who knows the true model."""
    X, rows = rng.standard_normal((3000, 8)), np.arange(3000)
    chances = softmax(sharpness * X @ rng.standard_normal((8, 4)), axis=1)
    wrong = rng.random(3000) < share
    y = (
        rng.multinomial(1, chances).argmax(axis=1) + wrong * rng.integers(1, 4, 3000)
    ) % 4
    ideal = share * (1 - chances[rows, y]) / 3 > (1 - share) * chances[rows, y]
    kept = SpectralRiskClassifier(_AUTO, random_state=0).fit(X, y).inlier_mask_
    return np.mean(kept == wrong) - np.mean(ideal != wrong)


def _rows_misjudged(d: int, rng: Rng) -> float:
    """Return the share that one component misjudges, less that of MinCovDet."""
    X, shifted = rng.standard_normal((500, d)), np.arange(500) < 100
    X = (X + 7 / np.sqrt(d) * shifted[:, None]) @ rng.standard_normal((d, d))
    model = SpectralGaussianMixture(
        spectrum=_AUTO, max_eigenvalue_ratio=None, random_state=0
    )
    theirs = MinCovDet(random_state=0).fit(X).dist_ > chi2.ppf(0.999, d)
    return np.mean(model.fit(X).inlier_mask_ == shifted) - np.mean(theirs != shifted)


def _promises() -> Iterator[Promise]:
    regressor = partial(SpectralRiskRegressor, alpha=0)
    models = {
        "ESRM(1)": regressor(),
        "Superquantile(0.75)": regressor(Superquantile(0.75)),
        "median": regressor("uniform", loss="quantile"),
    }
    for name, model in models.items():
        for kind in "small", "rare levels", "sites", "exposures":
            figure = partial(_slopes_covered, model, kind)
            yield Promise(f"slopes covered, {name}, {kind}", figure, 50, 0.83, 0.98)
    figure = partial(_slopes_covered, regressor(_AUTO, n_init=20), "outliers")
    yield Promise("slopes covered, 'auto', outliers", figure, 30, 0.83, 0.98)
    for spectrum, n in (
        (ESRM(2), 50),
        (Superquantile(0.9), 100),
        (Superquantile(0.95), 1000),
    ):
        for kind in "plain", "sites", "paired":
            figure = partial(_risk_covered, spectrum, n, kind)
            yield Promise(
                f"risk covered, {spectrum}, {n}, {kind}", figure, 300, 0.8, 0.98
            )
    for n, weighted in (25, False), (400, False), (40, True), (400, True):
        name = f"clean rows trimmed, {n} x 4" + ", Pareto weights" * weighted
        # A few small tables lose many rows and most lose none, so it takes many.
        yield Promise(name, partial(_clean_rows_trimmed, n, weighted), 400, 0, 0.025)
    for sharpness, share in (0.5, 0), (0.5, 0.2), (3, 0), (3, 0.2):
        name = f"labels misjudged, sharpness {sharpness}, {share:.0%} wrong"
        yield Promise(name, partial(_labels_misjudged, sharpness, share), 6, -1, 0.03)
    for d in 2, 10:
        name = f"rows misjudged beyond MinCovDet, {d} features"
        yield Promise(name, partial(_rows_misjudged, d), 10, -1, 0.01)
    for spectrum, share in ("auto", 0), (_AUTO, 0), (_AUTO, 0.1):
        figure = partial(_false_alarms, regressor(spectrum), share)
        name = f"p-values below 0.05, {spectrum}, {share:.0%} outliers"
        yield Promise(name, figure, 300, 0.03, 0.07)


def _quietly(figure: Callable[[Rng], float], seed: list[int]) -> float:
    with warnings.catch_warnings(action="ignore"):
        return figure(np.random.default_rng(seed))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="a part of the lines' names")
    arguments = parser.parse_args()
    for number, (name, figure, n_tables, low, high) in enumerate(_promises()):
        if arguments.only in name:
            seeds = ([arguments.seed, number, table] for table in range(n_tables))
            mean = np.mean(Parallel(-1)(delayed(_quietly)(figure, s) for s in seeds))
            outcome = "kept" if low <= mean <= high else "BROKEN"
            print(f"{name:60}{mean:7.3f} ({low} to {high}) {outcome}", flush=True)


if __name__ == "__main__":
    main()
