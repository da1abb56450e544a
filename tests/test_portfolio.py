from itertools import cycle, product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_lrisk import (
    ESRM,
    Extremile,
    SpectralRiskPortfolio,
    Superquantile,
    Truncated,
    make_risk_scorer,
    spectral_risk,
)
from sklearn_lrisk.plotting import FrontierDisplay


def returns(n=50, d=6, seed=0):
    rng = np.random.default_rng(seed)
    own = rng.standard_t(4, (n, d)) * np.linspace(0.005, 0.02, d)
    return own + 0.005 * rng.normal(size=(n, 1)) + np.linspace(0, 0.006, d)


R = returns()
FRAME = pd.DataFrame(R, columns=list("ABCDEF"))
COSTS = {"previous_weights": np.full(6, 1 / 6), "costs": np.linspace(2e-4, 1e-3, 6)}
TIGHT = dict.fromkeys(
    ["primal_feasibility_tolerance", "dual_feasibility_tolerance"], 1e-10
)
CASES = {
    "plain": {},
    "costs": COSTS,
    "short": {"bounds": (-0.3, 0.6)},
    "free": {"bounds": (None, None), "budget": 2},
    "benchmark": {"y": R[:, 0] + 0.3 * returns(seed=1)[:, 1]},
    "constraints": {"constraints": LinearConstraint([1, 1, 0, 0, 0, 0], 0.1, 0.3)},
    "min_return": {"min_return": 0.004} | COSTS,
    "max_risk": {"max_risk": 0.003},
    "max_risk, free": {"max_risk": 0.01, "bounds": (None, None)},
    "max_risk, costs": {"max_risk": 0.003} | COSTS,
    "max_risk, slack": {"max_risk": 1.0} | COSTS,
}


def by_cvxpy(model, X, y=0.0):
    """Return the weights, and the risk plus the costs."""
    w, (lower, upper) = cp.Variable(X.shape[1]), model.bounds
    losses, mean = cp.Variable(len(X)), X.mean(axis=0) @ w
    risk = cp.dotsort(losses, model.spectrum_.weights(len(X)))
    previous = 0 if model.previous_weights is None else model.previous_weights
    cost = cp.sum(cp.multiply(model.costs, cp.abs(w - previous)))
    rules = [cp.sum(w) == model.budget, losses == y - X @ w]
    rules += [] if lower is None else [w >= lower]
    rules += [] if upper is None else [w <= upper]
    if (given := model.constraints) is not None:
        rules += [given.A @ w >= given.lb, given.A @ w <= given.ub]
    rules += [] if model.min_return is None else [mean >= model.min_return]
    rules += [] if model.max_risk is None else [risk <= model.max_risk]
    goal = risk + cost if model.max_risk is None else cost - mean
    cp.Problem(cp.Minimize(1000 * goal), rules).solve(cp.HIGHS, **TIGHT)
    return w.value, risk.value + cost.value


@pytest.mark.parametrize(
    ("spectrum", "case"),
    [
        *product([Superquantile(0.9)], CASES),
        *zip(cycle([Extremile(3), ESRM(5)]), CASES),
    ],
    ids=str,
)
def test_agrees_with_cvxpy(spectrum, case):
    params = dict(CASES[case])
    y = params.pop("y", np.zeros(len(R)))
    if "max_risk" in params:
        params["max_risk"] += SpectralRiskPortfolio(spectrum).fit(R).risk_
    model = SpectralRiskPortfolio(spectrum, **params).fit(R, y)
    weights, objective = by_cvxpy(model, R, y)
    assert_allclose(model.weights_, weights, atol=1e-5)
    assert model.objective_ == pytest.approx(objective, rel=1e-5)
    assert model.risk_ <= params.get("max_risk", np.inf)
    assert model.risk_ == pytest.approx(spectral_risk(y - R @ weights, spectrum), 1e-4)
    assert model.risk_contributions_.sum() == pytest.approx(model.risk_, rel=1e-12)
    assert model.score(R, y) == pytest.approx(-model.risk_)
    assert model.expected_return_ == pytest.approx(model.predict(R).mean())


@pytest.mark.parametrize("spectrum", [Superquantile(0.9), ESRM(5)], ids=repr)
@pytest.mark.parametrize(
    "params",
    [
        {},
        {"bounds": (0, 0.03), "min_return": 0.005},
        {"bounds": (-0.01, 0.1)},
        {"previous_weights": np.full(200, 1 / 200), "costs": 2e-3},
    ],
    ids=["plain", "capped", "short", "costs"],
)
def test_more_assets_than_periods(spectrum, params):
    X = returns(30, 200)
    model = SpectralRiskPortfolio(spectrum, **params).fit(X)
    optimum = by_cvxpy(model, X)[1]
    assert model.objective_ == pytest.approx(optimum, rel=1e-5)
    assert model.objective_ - model.dual_gap_ <= optimum + 1e-12
    assert model.dual_gap_ <= 1e-7


def test_many_periods_are_proven():
    model = SpectralRiskPortfolio(ESRM(1)).fit(returns(20_000, 20))
    assert model.dual_gap_ <= 1e-8


def test_a_contribution_is_the_weight_times_the_slope_of_the_risk():
    X = returns(4000)
    model = SpectralRiskPortfolio(ESRM(5), bounds=(0.1, 0.2)).fit(X)
    steps = model.weights_ * (1 + 1e-4 * np.eye(6))
    slopes = [(spectral_risk(-X @ w, ESRM(5)) - model.risk_) / 1e-4 for w in steps]
    assert_allclose(model.risk_contributions_, slopes, atol=1e-6)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@parametrize_with_checks([SpectralRiskPortfolio()])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_labels_outrank_positions_and_other_assets_keep_the_defaults():
    previous = pd.Series({"F": 0.7, "B": 0.3})
    named = SpectralRiskPortfolio(
        bounds={"F": (-1, 0.5)}, previous_weights=previous, costs={"B": 0.5}
    )
    listed = SpectralRiskPortfolio(
        bounds=([0] * 5 + [-1], [None] * 5 + [0.5]),
        previous_weights=[0, 0.3, 0, 0, 0, 0.7],
        costs=[0, 0.5, 0, 0, 0, 0],
    )
    assert_allclose(named.fit(FRAME).weights_, listed.fit(R).weights_)
    assert named.weights_[1] == 0.3


@pytest.mark.parametrize("unit", [1e-4, 100])
def test_the_unit_of_the_returns_does_not_matter(unit):
    expected = SpectralRiskPortfolio(max_risk=0.02).fit(R).weights_
    model = SpectralRiskPortfolio(max_risk=0.02 * unit).fit(R * unit)
    assert_allclose(model.weights_, expected, atol=1e-6)


@pytest.mark.parametrize(("name", "value"), [("min_return", 1), ("max_risk", -1)])
def test_the_nearest_value_within_reach_is_named(name, value):
    with pytest.raises(ValueError, match=f"{name}=.* out of reach") as error:
        SpectralRiskPortfolio(**{name: value}).fit(R)
    nearest = float(str(error.value).split(" is ")[-1].split(",")[0].rstrip("."))
    model = SpectralRiskPortfolio(**{name: nearest}).fit(R)
    expected = R.mean(axis=0).max() if value > 0 else model.risk_
    assert nearest == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("params", "X", "message"),
    [
        ({}, FRAME.mask(FRAME.eq(R[3, 1]) | FRAME.eq(R[0, 4])), r"\['B', 'E'\]"),
        ({}, 50 * (1 + FRAME).cumprod(), "looks like prices"),
        ({"spectrum": Truncated(0.9)}, R, "rising"),
        ({"costs": {"C": -1}}, FRAME, "'C'"),
        ({"previous_weights": {"Z": 1}}, FRAME, "'Z'"),
        ({"bounds": (0, 0.1)}, R, "cannot all hold.*budget"),
        ({"bounds": None}, R[:4], "no lower bound.*Give bounds"),
        ({"max_risk": np.nan}, R, "max_risk"),
    ],
)
def test_bad_input(params, X, message):
    model = SpectralRiskPortfolio(**params)
    with pytest.raises(ValueError, match=message):
        model.fit(X)
    assert not hasattr(model, "n_features_in_")


def test_model_selection():
    X, cv, scorer = (
        returns(300),
        TimeSeriesSplit(3),
        make_risk_scorer(Superquantile(0.95)),
    )
    own = cross_val_score(SpectralRiskPortfolio(), X, cv=cv)
    assert_allclose(
        own, cross_val_score(SpectralRiskPortfolio(), X, cv=cv, scoring=scorer)
    )
    grid = {"spectrum__q": [0, 0.8]}
    search = GridSearchCV(SpectralRiskPortfolio(), grid, cv=cv, scoring=scorer).fit(X)
    assert search.best_params_ == {"spectrum__q": 0.8}


@pytest.mark.parametrize(
    ("X", "params"),
    [
        (R, {}),
        (R, {"bounds": None}),
        (returns(1200, 90), {"bounds": (0, 0.3)}),
    ],
)
def test_the_frontier_is_a_series_of_fits(X, params):
    model, ax = SpectralRiskPortfolio(**params), Figure().add_subplot()
    display = FrontierDisplay.from_estimator(model, X, n_points=5, ax=ax)
    assert_allclose(display.line_.get_xydata(), np.c_[display.risks, display.returns])
    assert_allclose(np.diff(display.returns), np.ptp(display.returns) / 4, rtol=1e-4)
    assert not hasattr(model, "n_features_in_")
    for risk, mean in zip(display.risks, display.returns, strict=True):
        fit = model.set_params(min_return=mean).fit(X)
        assert risk == pytest.approx(fit.risk_, rel=1e-5)


def test_under_costs_the_frontier_has_the_best_net_return_for_each_risk():
    model, ax = SpectralRiskPortfolio(**COSTS), Figure().add_subplot()
    display = FrontierDisplay.from_estimator(model, R, n_points=4, ax=ax)
    assert (np.diff(display.risks) > 0).all()
    for risk, net in zip(display.risks[1:], display.returns[1:], strict=True):
        fit = model.set_params(max_risk=risk).fit(R)
        cost = fit.objective_ - fit.risk_
        assert net == pytest.approx(fit.expected_return_ - cost, rel=1e-5)


@pytest.mark.parametrize("bounds", [(0, None), None])
def test_a_budget_in_money_scales_the_frontier(bounds):
    one, million = (
        FrontierDisplay.from_estimator(
            SpectralRiskPortfolio(bounds=bounds, budget=budget),
            R,
            n_points=3,
            ax=Figure().add_subplot(),
        )
        for budget in (1, 1e6)
    )
    assert_allclose(million.risks / 1e6, one.risks, rtol=1e-5)
    assert_allclose(million.returns / 1e6, one.returns, rtol=1e-5)


@pytest.mark.parametrize("shape", [(200, 8), (400, 80)])
def test_far_bounds_are_proven_as_open_ones_are(shape):
    X = returns(*shape)
    far, open_ = (SpectralRiskPortfolio(bounds=b).fit(X) for b in ((-1e9, 1e9), None))
    assert far.dual_gap_ < 1e-6 * abs(far.risk_)
    assert far.risk_ == pytest.approx(open_.risk_, rel=1e-6)


def test_a_benchmark_and_the_weights_are_matched_by_date():
    X = FRAME.set_axis(pd.bdate_range("2020", periods=50))
    y, weights = X["B"] / 2, pd.Series(np.arange(50.0), X.index)
    model = SpectralRiskPortfolio().fit(X[5:], y[::-1], weights[::-1])
    expected = SpectralRiskPortfolio().fit(R[5:], R[5:, 1] / 2, np.arange(5, 50))
    assert_allclose(model.weights_, expected.weights_)
    score = model.score(X, y.to_numpy())
    assert model.score(X, y[::-1]) == model.score(X, y.reset_index(drop=True)) == score
    assert make_risk_scorer(Superquantile(0.95))(model, X, y[::-1]) == pytest.approx(
        score
    )
    with pytest.raises(ValueError, match="index of y"):
        model.fit(X, y.shift(freq="B"))
