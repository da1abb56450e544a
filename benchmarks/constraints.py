"""Bounded fits against free ones, and portfolios against other libraries."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse
from scipy.optimize import LinearConstraint
from sklearn.preprocessing import scale

from sklearn_lrisk import (
    ESRM,
    SpectralRiskClassifier,
    SpectralRiskPortfolio,
    SpectralRiskRegressor,
    Superquantile,
)
from sklearn_lrisk.plotting import FrontierDisplay

from .datasets import Folder, asset_returns
from .peers import cvxpy_portfolio, linprog_portfolio
from .speed import Race, sections

_SKFOLIO_TARGETS = {(500, 20): 1, (250, 500): 1, (2500, 100): 0.2, (1250, 500): 0.2}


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


def order(folder: Folder) -> Iterator[Race]:
    steps = np.arange(5000) % 1000
    X, y = (
        np.eye(1000)[steps],
        steps / 1000 + np.random.default_rng(0).normal(0, 0.3, 5000),
    )
    rising = LinearConstraint(
        sparse.csr_array(np.diff(np.eye(1000), axis=0)), 0, np.inf
    )
    options = {"spectrum": "uniform", "alpha": 0, "fit_intercept": False}
    models = (SpectralRiskRegressor(constraints=c, **options) for c in (rising, None))
    fits = (partial(model.fit, X, y) for model in models)
    yield Race("an order on 1,000 coefficients", "the free fit", 10, *fits)


def _portfolio(n: int, d: int, spectrum: Any = "auto") -> tuple[np.ndarray, Any]:
    returns = asset_returns(n, d)
    return returns, partial(SpectralRiskPortfolio(spectrum).fit, returns)


def portfolios(folder: Folder) -> Iterator[Race]:
    returns, fit = _portfolio(300, 30, ESRM(5))
    peer = partial(cvxpy_portfolio, returns, ESRM(5).weights(300))
    yield Race("300 x 30, ESRM(rho=5)", "CVXPY, Clarabel", 0.02, fit, peer)
    returns, fit = _portfolio(250, 1000)
    peer = partial(linprog_portfolio, returns, 0.95)
    print(f"Least risks: {fit().objective_:.8f}, and linprog's {peer():.8f}")
    yield Race("250 x 1,000", "linprog", 2, fit, peer)
    for n, d in _SKFOLIO_TARGETS:
        returns, fit = _portfolio(n, d)
        ax, model = Figure().add_subplot(), SpectralRiskPortfolio()
        frontier = partial(FrontierDisplay.from_estimator, model, returns, ax=ax)
        yield Race(f"frontier, {n:,} x {d}", "one fit", 10, frontier, fit)


def portfolio_peers(folder: Folder) -> Iterator[Race]:
    """Needs the package skfolio."""
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk

    for (n, d), target in _SKFOLIO_TARGETS.items():
        returns, fit = _portfolio(n, d)
        peer = partial(MeanRisk(risk_measure=RiskMeasure.CVAR).fit, returns)
        yield Race(f"{n:,} x {d}", "skfolio's MeanRisk", target, fit, peer)


SECTIONS = sections(bounded, order, portfolios, portfolio_peers)
