"""Plain models, against the programs that are built for them alone."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression, TweedieRegressor

from sklearn_lrisk import (
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    regularization_path,
)
from sklearn_lrisk.losses import Tweedie

from .datasets import Folder, MissingData, correlated
from .speed import Race, median_seconds, sections

_SCRIPT = """
suppressMessages(library({package}))
read <- function(name) readBin(name, "double", file.size(name) / 8)
y <- read("y"); lambda <- read("lambda")
X <- matrix(read("X"), length(y), byrow = TRUE)
cat(median(replicate(3, system.time({call})[["elapsed"]])))
"""


def _seconds_in_r(package: str, call: str, *arrays: np.ndarray) -> float:
    """Time a call on the arrays X, y and lambda, without R's start."""
    with tempfile.TemporaryDirectory() as scratch:
        for name, array in zip(("X", "y", "lambda"), arrays, strict=True):
            array.astype(float).tofile(Path(scratch, name))
        script = _SCRIPT.format(package=package, call=call)
        command = [shutil.which("Rscript") or "false", "-e", script]
        run = subprocess.run(command, cwd=scratch, capture_output=True, check=False)
    if run.returncode:
        raise MissingData(f"R's {package} is missing (Debian's r-cran-{package})")
    return float(run.stdout)


def quantreg(folder: Folder) -> None:
    """The peer is the faster of its two interior-point methods."""
    for n, d in (50_000, 20), (200_000, 50):
        X, y = correlated(n, d)
        model = SpectralRiskRegressor(loss="quantile", alpha=0)
        (ours,) = median_seconds(partial(model.fit, X, y))
        calls = (f"rq.fit(cbind(1, X), y, method = '{name}')" for name in ("fn", "pfn"))
        theirs = min(_seconds_in_r("quantreg", call, X, y, y[:0]) for call in calls)
        print(
            f"median, {n:,} x {d}: {ours:.2f} s, ratio {ours / theirs:.2f}", flush=True
        )


def logistic_path(folder: Folder) -> None:
    X, y = correlated(50_000, 100)
    path = partial(regularization_path, SpectralRiskClassifier(l1_ratio=1), X, y > 0)
    (ours,) = median_seconds(path)
    call = (
        "glmnet(X, y, 'binomial', lambda = lambda, standardize = FALSE, thresh = 1e-10)"
    )
    theirs = _seconds_in_r("glmnet", call, X, y > 0, path().alphas / len(y))
    print(f"logistic path, 50,000 x 100: {ours:.2f} s, ratio {ours / theirs:.2f}")


def newton_logistic(folder: Folder) -> Iterator[Race]:
    X, y = correlated(200_000)
    models = (
        SpectralRiskClassifier(),
        LogisticRegression(solver="newton-cholesky", tol=1e-6),
    )
    fits = (partial(model.fit, X, y > 0) for model in models)
    yield Race("logistic, 200,000 x 50", "newton-cholesky", 1, *fits)


def newton_tweedie(folder: Folder) -> Iterator[Race]:
    X, rng = correlated(200_000)[0], np.random.default_rng(0)
    means = np.exp(X @ rng.normal(0, 0.05, 50))
    for power, y in (1.5, rng.gamma(rng.poisson(means))), (2, rng.gamma(2, means / 2)):
        models = (
            SpectralRiskRegressor(loss=Tweedie(power), alpha=0),
            TweedieRegressor(power=power, alpha=0, solver="newton-cholesky", tol=1e-6),
        )
        ours, theirs = (model.fit(X, y).coef_ for model in models)
        work = f"Tweedie({power}), 200,000 x 50, {abs(ours - theirs).max():.0e} apart"
        fits = (partial(model.fit, X, y) for model in models)
        yield Race(work, "newton-cholesky", 1, *fits)


SECTIONS = sections(newton_logistic, newton_tweedie) | {
    "quantreg": quantreg,
    "logistic_path": logistic_path,
}
