"""How close the fits come to the optimum on real data."""

import time
import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import scale

from sklearn_lrisk import (
    ESRM,
    Extremile,
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    Superquantile,
    spectral_risk,
)

from .datasets import GROUPS, Data, Folder, by_name

_MILD = ESRM(1), Extremile(2), Superquantile(0.5)
_TABLES = "yacht", "energy", "concrete", "kin8nm", "power", "protein", "acsincome"


def _report(
    name: str, model: Any, X: np.ndarray, y: np.ndarray, **metadata: Any
) -> None:
    started = time.perf_counter()
    model.fit(X, y, **metadata)
    print(
        f"{name:42}{model.spectrum!s:23}{model.solver_!s:9}{model.n_iter_:5} iterations"
        f"{time.perf_counter() - started:8.3f} s  objective {model.objective_:<16.10g}"
        f"relative gap {model.dual_gap_ / model.objective_:.1e}",
        flush=True,
    )


def regression(folder: Folder) -> None:
    for name in _TABLES:
        X, y = folder.load(name)
        for kind, data in ("raw", (X, y)), ("standardised", (scale(X), scale(y))):
            for spectrum in *_MILD, Superquantile(0.9), Superquantile(0.99):
                _report(f"{name}, {kind}", SpectralRiskRegressor(spectrum), *data)


def losses(folder: Folder) -> None:
    for name in (
        *_TABLES,
        "bike_hour",
        "california",
        "diamonds",
        "law_school",
        "riboflavin",
    ):
        X, y = folder.load(name)
        names = ["absolute_error", "quantile", "huber"]
        names += ["poisson"] * (name in ("bike_hour", "diamonds"))
        for loss, spectrum in product(names, (ESRM(1), Superquantile(0.9))):
            model = SpectralRiskRegressor(spectrum, loss=loss)
            _report(f"{name}, {loss}, raw", model, X, y)
            _report(
                f"{name}, {loss}, standardised",
                model,
                scale(X),
                y if loss == "poisson" else scale(y),
            )


def _classification_sets(folder: Folder) -> Iterator[tuple[str, Data]]:
    yield "breast cancer", load_breast_cancer(return_X_y=True)
    yield "digits", load_digits(return_X_y=True)
    yield "phoneme", folder.load("phoneme")
    yield "iWildCam", folder.load("iwildcam")


def classification(folder: Folder) -> None:
    for name, data in _classification_sets(folder):
        for spectrum in _MILD:
            _report(name, SpectralRiskClassifier(spectrum), *data)


def groups(folder: Folder) -> None:
    spectra = Superquantile(1), Superquantile(0.5)
    for name in GROUPS:
        (X, y), labels = folder.load(name), folder.groups(name)
        cls = SpectralRiskRegressor if y.dtype == float else SpectralRiskClassifier
        for kind, features in ("raw", X), ("standardised", scale(X)):
            for spectrum in spectra:
                model = cls(spectrum)
                _report(f"{name}, {kind}", model, features, y, sample_group=labels)
    sets = {"digits": load_digits(return_X_y=True), "iWildCam": folder.load("iwildcam")}
    for name, data in sets.items():
        for spectrum in spectra:
            _report(name, SpectralRiskClassifier(spectrum, risk_over="classes"), *data)


def lsvrg(folder: Folder) -> None:
    """Print the paper's suboptimality after 64 epochs, at its worst over 5 seeds."""
    for name in _TABLES[:4]:
        X, y = map(scale, folder.load(name))
        for spectrum in *_MILD, Superquantile(0.9):
            exact = SpectralRiskRegressor(spectrum, tol=1e-11).fit(X, y)
            lower = exact.objective_ - exact.dual_gap_
            model = SpectralRiskRegressor(spectrum, solver="lsvrg", tol=0, max_iter=64)
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                worst = max(
                    model.set_params(random_state=seed).fit(X, y).objective_
                    for seed in range(5)
                )
            ratio = (worst - lower) / (spectral_risk(y**2 / 2, spectrum) - lower)
            print(f"{name:10}{spectrum!s:23}{ratio:.1e}")


SECTIONS = by_name(regression, losses, classification, groups, lsvrg)
