"""Paths and cross-validation, against the lasso's own tools."""

import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import mmwrite
from scipy.special import logsumexp
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import Lasso, LassoCV, RidgeCV, lasso_path
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import scale

from sklearn_lrisk import (
    ESRM,
    Extremile,
    SpectralRiskClassifier,
    SpectralRiskClassifierCV,
    SpectralRiskRegressor,
    SpectralRiskRegressorCV,
    Superquantile,
    Truncated,
    Uniform,
    make_risk_scorer,
    regularization_path,
)

from .datasets import Folder, correlated, with_outliers
from .speed import Race, median_seconds, sections

_LASSO = {"max_iter": 10**6}
_GLMNET = """
suppressMessages({library(Matrix); library(glmnet)})
X <- as(readMM("X.mtx"), "CsparseMatrix"); y <- factor(scan("y.txt", quiet = TRUE))
glmnet.control(fdev = 0, devmax = 1)
seconds <- system.time(fit <- glmnet(
    X, y, "multinomial", lambda = scan("lambda.txt", quiet = TRUE),
    standardize = FALSE, thresh = 1e-10, maxit = 1e7))[["elapsed"]]
last <- length(fit$lambda)
write(c(seconds, fit$a0[, last], sapply(fit$beta, function(b) b[, last])), "out.txt", 1)
"""


def _equal_tol(y: np.ndarray, objective: float) -> float:
    """Return the ``tol`` at which the lasso proves 1e-6 of this objective."""
    return 1e-6 * objective / y.var()


def _ignoring_warnings(call: Any, *args: Any) -> None:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        call(*args)


def lasso(folder: Folder) -> Iterator[Race]:
    X, y = correlated(50_000, 200)
    X, y, n = X - X.mean(axis=0), y - y.mean(), len(y)
    model = SpectralRiskRegressor(Uniform(), l1_ratio=1)
    path = regularization_path(model, X, y)
    options = _LASSO | {"tol": _equal_tol(y, np.median(path.objectives))}
    peer = partial(lasso_path, X, y, alphas=path.alphas / n, **options)
    for spectrum, target in (Uniform(), 2), (ESRM(1), 6):
        ours = partial(
            regularization_path, SpectralRiskRegressor(spectrum, l1_ratio=1), X, y
        )
        yield Race(f"path, 50,000 x 200, {spectrum}", "lasso_path", target, ours, peer)
    model.set_params(alpha=path.alphas[50])
    single = Lasso(model.alpha / n, precompute=True, **options)
    fits = (partial(estimator.fit, X, y) for estimator in (model, single))
    yield Race("one lasso fit of it", "Lasso", 1.5, *fits)


def tall_searches(folder: Folder) -> Iterator[Race]:
    ridge = RidgeCV(np.geomspace(1e-2, 1e6, 30))
    for shape, model, peer, target in (
        ((40_000, 150), SpectralRiskRegressorCV(l1_ratio=1, alphas=100), LassoCV(), 5),
        ((50_000, 200), SpectralRiskRegressorCV(), ridge, 1),
    ):
        data, name = correlated(*shape), "search, {:,} x {}".format(*shape)
        fits = (partial(_ignoring_warnings, each.fit, *data) for each in (model, peer))
        yield Race(name, type(peer).__name__, target, *fits)


def real_paths(folder: Folder) -> Iterator[Race]:
    """The peer is this package's path with one fit after another."""
    for name in "protein", "california", "diamonds":
        X, y = folder.load(name)
        for spectrum, target in (ESRM(1), 0.25), (Extremile(2), 1):
            model = partial(SpectralRiskRegressor, spectrum, l1_ratio=1)
            paths = (
                partial(regularization_path, model(solver=solver), X, y)
                for solver in ("auto", "proximal-newton")
            )
            yield Race(f"path, {name}, {spectrum}", "proximal Newton", target, *paths)


def automatic_search(folder: Folder) -> Iterator[Race]:
    """The peer is what such a search must do anyway: find the outliers, and search."""
    auto = {"spectrum": Truncated("auto"), "random_state": 0}
    search = SpectralRiskRegressorCV(**auto)
    parts = SpectralRiskRegressor(**auto), SpectralRiskRegressorCV(Uniform())

    def fit(models: list[Any], X: np.ndarray, y: np.ndarray) -> None:
        for model in models:
            _ignoring_warnings(model.fit, X, y)

    for n in 200, 20_000:
        data, work = with_outliers(n, 10, 0.1), f"search, Truncated('auto'), {n:,} x 10"
        fits = (partial(fit, models, *data) for models in ([search], [*parts]))
        yield Race(work, "a fit and a search", 3, *fits)


def lasso_cv(folder: Folder) -> Iterator[Race]:
    X, y = map(scale, folder.load("riboflavin"))
    X, peer = X[:, ::2].copy(), LassoCV(eps=1e-2, tol=1e-6, max_iter=100_000)
    alphas = peer.fit(X, y).alphas_ * len(y)
    for spectrum, target in (Uniform(), 1), (ESRM(1), 3):
        model = SpectralRiskRegressorCV(spectrum, l1_ratio=1, alphas=alphas)
        fits = (partial(each.fit, X, y) for each in (model, peer))
        yield Race(f"search, half of riboflavin, {spectrum}", "LassoCV", target, *fits)


def tail_search(folder: Folder) -> Iterator[Race]:
    data, kinds = (
        correlated(20_000, 100),
        (SpectralRiskRegressorCV, SpectralRiskRegressor),
    )
    fits = (partial(kind(Superquantile(0.9)).fit, *data) for kind in kinds)
    yield Race("search, 20,000 x 100, Superquantile(q=0.9)", "one fit", 20, *fits)


def searches(folder: Folder) -> Iterator[Race]:
    X, y = load_breast_cancer(return_X_y=True)
    spectra = [Uniform(), ESRM(1), Superquantile(0.5)]
    alphas = np.geomspace(100, 0.01, 12)
    scoring = make_risk_scorer(Superquantile(0.9))
    model = SpectralRiskClassifierCV(spectra, alphas=alphas, scoring=scoring)
    grid = {"spectrum": spectra, "alpha": alphas}
    search = GridSearchCV(SpectralRiskClassifier(), grid, scoring=scoring)
    fits = (partial(estimator.fit, scale(X), y) for estimator in (model, search))
    yield Race("breast cancer, 3 spectra x 12 alphas", "GridSearchCV", 0.5, *fits)


def glmnet(folder: Folder) -> None:
    X, y = folder.load("reuters_r8")
    y, paths = np.unique(y, return_inverse=True)[1], []
    model = SpectralRiskClassifier(Uniform(), l1_ratio=1)
    (ours,) = median_seconds(
        lambda: paths.append(regularization_path(model, X, y, eps=0.01))
    )
    print(f"Reuters, multinomial path of 100 down to 0.01: {ours:.1f} s")
    with tempfile.TemporaryDirectory() as scratch:
        mmwrite(Path(scratch, "X.mtx"), X)
        np.savetxt(Path(scratch, "y.txt"), y, "%d")
        np.savetxt(Path(scratch, "lambda.txt"), paths[0].alphas / len(y))
        command = [shutil.which("Rscript") or "false", "-e", _GLMNET]
        if subprocess.run(command, cwd=scratch, check=False).returncode:
            print("Skipped: R's glmnet is missing (Debian's r-cran-glmnet).")
            return
        theirs, *values = np.loadtxt(Path(scratch, "out.txt"))
    intercept, coef = np.split(np.array(values), [y.max() + 1])
    scores = X @ coef.reshape(len(intercept), -1).T + intercept
    losses = logsumexp(scores, axis=1) - scores[np.arange(len(y)), y]
    objective = losses.mean() + paths[0].alphas[-1] / len(y) * np.abs(coef).sum()
    print(
        f"glmnet {theirs:.1f} s, ratio {ours / theirs:.2f} (target 2); its last "
        f"objective over ours is 1 {objective / paths[0].objectives[-1] - 1:+.1e}"
    )


SECTIONS = sections(
    lasso, real_paths, tall_searches, automatic_search, searches, lasso_cv, tail_search
) | {"glmnet": glmnet}
