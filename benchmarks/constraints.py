"""Bounded fits against free ones, and portfolios against CVXPY."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.optimize import LinearConstraint
from sklearn.preprocessing import scale

from sklearn_lrisk import (
    ESRM,
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    Superquantile,
)

from .datasets import Folder, asset_returns
from .peers import cvxpy_portfolio
from .speed import Race, sections


def bounded(folder: Folder) -> Iterator[Race]:
    for name in "protein", "california", "reuters_r8":
        X, y = folder.load(name)
        is_text = name == "reuters_r8"
        X = X if is_text else scale(X)
        kind = SpectralRiskClassifier if is_text else SpectralRiskRegressor
        for spectrum in [ESRM(1)] if is_text else [ESRM(1), Superquantile(0.9)]:
            free = partial(kind(spectrum).fit, X, y)
            # This box cuts off the largest coefficients of the free fit.
            reach = np.abs(free().coef_).max() / 4
            for label, bounds in ("positive", (0, None)), ("box", (-reach, reach)):
                fit = partial(kind(spectrum, bounds=bounds).fit, X, y)
                yield Race(f"{name}, {spectrum}, {label}", "the free fit", 3, fit, free)


def portfolios(folder: Folder) -> Iterator[Race]:
    cases = (4000, 100, Superquantile(0.95), 0.2), (300, 30, ESRM(5), 0.02)
    for n, d, spectrum, target in cases:
        returns = asset_returns(n, d)
        model = SpectralRiskRegressor(
            spectrum,
            loss="linear",
            alpha=0,
            fit_intercept=False,
            positive=True,
            constraints=LinearConstraint(np.ones(d), 1, 1),
        )
        fit = partial(model.fit, returns, np.zeros(n))
        peer = partial(cvxpy_portfolio, returns, spectrum.weights(n))
        print(f"Least risks: {fit().objective_:.8f}, and CVXPY's {peer():.8f}")
        work = f"portfolio, {n:,} x {d}, {spectrum}"
        yield Race(work, "CVXPY, Clarabel", target, fit, peer)


SECTIONS = sections(bounded, portfolios)
