"""Portfolios, against linear programs and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, linprog

from sklearn_lrisk import (
    ESRM,
    SpectralRiskRegressor,
    SpectralRiskRegressorCV,
    Superquantile,
    Truncated,
    make_risk_scorer,
    spectral_risk,
)

N, D = 300, 12
RETURNS = 0.01 * np.random.default_rng(0).standard_t(4, (N, D)) + np.linspace(
    0, 2e-3, D
)
OPTIONS = {"loss": "linear", "fit_intercept": False}
BUDGET = LinearConstraint(np.ones(D), 1, 1)


def portfolio(spectrum, **params):
    return SpectralRiskRegressor(spectrum, **{"alpha": 0} | OPTIONS | params)


@pytest.mark.parametrize("positive", [True, False])
@pytest.mark.parametrize(("drift", "unit"), [(0, 1), (0.05, 1), (0, 1e-6), (0, 1e6)])
def test_the_least_superquantile_is_that_of_the_linear_program(positive, drift, unit):
    # The variables are the shares, the threshold, and each period's excess over it.
    program = linprog(
        np.r_[np.zeros(D), 1, np.full(N, 10 / N)],
        np.c_[-RETURNS - drift, -np.ones(N), -np.eye(N)],
        np.zeros(N),
        np.r_[np.ones(D), np.zeros(N + 1)][None],
        [1],
        [(0 if positive else None, None)] * D + [(None, None)] + [(0, None)] * N,
    )
    X, tail = unit * (RETURNS + drift), Superquantile(0.9)
    model = portfolio(tail, positive=positive, constraints=BUDGET).fit(X, np.zeros(N))
    assert (model.objective_ < 0) == (drift > 0)
    assert model.objective_ / unit == pytest.approx(program.fun, rel=1e-5)
    assert (model.objective_ - model.dual_gap_) / unit <= program.fun + 1e-12
    assert model.dual_gap_ <= 1e-6 * spectral_risk(abs(X @ model.coef_), tail)
    assert model.coef_.sum() == pytest.approx(1, abs=1e-9)


def test_the_mean_puts_all_on_the_best_asset():
    model = portfolio("uniform", positive=True, constraints=BUDGET)
    model.fit(RETURNS, np.zeros(N))
    assert_allclose(model.coef_, np.eye(D)[RETURNS.mean(axis=0).argmax()], atol=1e-12)


@pytest.mark.parametrize("solver", ["auto", "newton", "lbfgs"])
def test_a_ridge_alone_bounds_the_objective(solver):
    model = portfolio("uniform", alpha=2, solver=solver).fit(RETURNS, np.zeros(N))
    assert_allclose(model.coef_, RETURNS.sum(axis=0) / 2, atol=1e-3)


def test_holding_nothing_can_be_best():
    model = portfolio(ESRM(5), positive=True).fit(RETURNS, np.zeros(N))
    assert not model.coef_.any()
    assert model.dual_gap_ < 1e-10


def test_the_target_is_a_benchmark_to_beat():
    shares = np.random.default_rng(0).dirichlet(np.ones(D))
    model = portfolio("worst", constraints=BUDGET).fit(RETURNS, RETURNS @ shares)
    assert_allclose(model.coef_, shares, atol=1e-6)
    scorer = make_risk_scorer("uniform", loss="linear")
    assert scorer(model, RETURNS, RETURNS @ shares - 1) == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:The best alpha")
def test_a_search_spreads_the_shares_of_few_periods():
    rules = OPTIONS | {"positive": True, "constraints": BUDGET}
    search = SpectralRiskRegressorCV(Superquantile(0.9), alphas=5, cv=3, **rules)
    search.fit(RETURNS[:45], np.zeros(45))
    plain = portfolio(Superquantile(0.9), **rules).fit(RETURNS[:45], np.zeros(45))
    assert np.ptp(search.coef_) < np.ptp(plain.coef_)
    assert search.coef_.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "params",
    [
        {"fit_intercept": True},
        {},
        {"positive": True, "solver": "newton"},
        {"constraints": BUDGET, "alpha": 1e-3, "l1_ratio": 1},
        {"constraints": LinearConstraint(np.diff(np.eye(D)).T, 0), "solver": "lbfgs"},
        {"alpha": 1, "penalty_factor": {0: 0}},
    ],
)
def test_a_sure_gain_without_a_limit_is_an_error(params):
    X = RETURNS.copy()
    X[:, [0, -1]] += [0.1, 0.3]
    with pytest.raises(ValueError, match="no lower bound"):
        portfolio(ESRM(3), **params).fit(X, np.zeros(N))


def test_a_far_bound_is_still_a_bound():
    model = portfolio("uniform", bounds=(0, 1e9)).fit(RETURNS + 1, np.zeros(N))
    least = -1e9 * (RETURNS + 1).mean(axis=0).sum()
    assert model.objective_ == pytest.approx(least, rel=model.tol)


def test_a_falling_spectrum_is_refused():
    with pytest.raises(ValueError, match="needs a rising or constant spectrum"):
        portfolio(Truncated(0.9), bounds=(0, 1)).fit(RETURNS, np.zeros(N))
