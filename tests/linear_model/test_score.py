"""``score`` and the risk scorer judge a model by its own job."""

import numpy as np
import pytest
from scipy.special import huber
from sklearn import metrics
from sklearn.ensemble import GradientBoostingRegressor, HistGradientBoostingRegressor
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.linear_model import PoissonRegressor, QuantileRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_lrisk import LowerExtremile, Superquantile, Truncated, make_risk_scorer
from sklearn_lrisk import SpectralRiskRegressor as Regressor
from sklearn_lrisk.losses import Huber, Quantile

RNG = np.random.default_rng(0)
X = RNG.standard_normal((300, 2))
Y = 20 + X.sum(axis=1) + RNG.standard_normal(300)
WEIGHTS = RNG.uniform(0, 2, 300)


@pytest.mark.parametrize(
    ("loss", "metric", "options"),
    [
        ("squared_error", metrics.r2_score, {}),
        ("absolute_error", metrics.r2_score, {}),
        (Quantile(0.9), metrics.d2_pinball_score, {"alpha": 0.9}),
        ("poisson", metrics.d2_tweedie_score, {"power": 1}),
        (Huber(0.7), metrics.r2_score, {}),
    ],
)
@pytest.mark.parametrize("spectrum", ["auto", Superquantile(0.8)], ids=str)
def test_on_clean_rows_the_score_is_r2_or_the_d2_of_the_models_loss(
    loss, metric, options, spectrum
):
    model = Regressor(spectrum, loss=loss).fit(X, Y)
    expected = metric(Y, model.predict(X), sample_weight=WEIGHTS, **options)
    assert model.score(X, Y, WEIGHTS) == pytest.approx(expected)


def test_a_portfolio_scores_minus_its_risk():
    options = {"loss": "linear", "fit_intercept": False, "bounds": (0.2, 1)}
    model = Regressor(Superquantile(0.9), **options).fit(X, 0 * Y)
    worst = np.sort(model.predict(X))[:30].mean()
    assert model.score(X, 0 * Y) == pytest.approx(worst)
    assert make_risk_scorer(Superquantile(0.9))(model, X, 0 * Y) == pytest.approx(worst)


@pytest.mark.parametrize(
    "spectrum", [Truncated(1), Truncated("auto"), LowerExtremile()]
)
def test_a_falling_spectrum_scores_r2_and_ignores_how_far_outliers_lie(spectrum):
    model = Regressor(spectrum, random_state=0).fit(X, Y)
    expected = metrics.r2_score(Y, model.predict(X))
    assert model.score(X, Y) == pytest.approx(expected, rel=0.02)
    near, far = (np.where(np.arange(300) < 30, size, Y) for size in (1e3, 1e9))
    assert model.score(X, near) == model.score(X, far) > 0.4


def test_a_search_over_the_share_trims_the_outliers():
    y = Y + (np.arange(300) % 7 == 0) * (20 - 10 * X[:, 0])
    grid = {"spectrum__q": [1, 0.95, 0.8]}
    search = GridSearchCV(Regressor("truncated", random_state=0), grid, cv=3)
    assert search.fit(X, y).best_params_ == {"spectrum__q": 0.8}


def test_predicting_the_commonest_target_is_not_perfect():
    y = 1.0 * (X[:, 0] > 0.7)
    with pytest.warns(UserWarning, match="targets equal 0"):
        collapsed = Regressor(Truncated(0.5), random_state=0).fit(X, y)
    assert collapsed.score(X, y) < 0.1 < Regressor(Truncated(1)).fit(X, y).score(X, y)


@pytest.mark.parametrize(
    ("model", "q"),
    [
        (Regressor(loss=Quantile(0.9)), 0.9),
        (make_pipeline(StandardScaler(), Regressor(loss="quantile")), 0.5),
        (QuantileRegressor(quantile=0.9), 0.9),
        (GradientBoostingRegressor(loss="quantile", alpha=0.9, n_estimators=2), 0.9),
        (HistGradientBoostingRegressor("quantile", quantile=0.9, max_iter=2), 0.9),
        (Regressor(loss="poisson"), None),
        (PoissonRegressor(), None),
    ],
)
def test_the_scorer_takes_the_loss_of_a_quantile_or_count_model(model, q):
    predictions = model.fit(X, Y).predict(X)
    if q is None:
        expected = metrics.mean_poisson_deviance(Y, predictions) / 2
    else:
        expected = metrics.mean_pinball_loss(Y, predictions, alpha=q)
    assert make_risk_scorer("uniform")(model, X, Y) == pytest.approx(-expected)


def test_the_scorer_takes_hubers_delta_from_the_errors():
    model = Regressor(loss="huber").fit(X, Y)
    errors = model.predict(X) - Y
    expected = huber(1.345 * 1.4826 * np.median(np.abs(errors)), errors).mean()
    score = make_risk_scorer("uniform", loss="huber")(model, X, Y)
    assert score == pytest.approx(-expected, rel=1e-4)
    assert make_risk_scorer("uniform")(model, X, Y) == pytest.approx(
        -np.mean(errors**2)
    )


@pytest.mark.parametrize("loss", ["huber", "absolute_error"])
def test_a_robust_loss_scores_as_a_trimmed_fit_does(loss):
    model = Regressor(loss=loss).fit(X, Y)
    wild = Y + 1e6 * (np.arange(300) == 0)
    assert model.score(X, wild) == pytest.approx(model.score(X, Y), abs=0.02)


def test_one_row_has_no_score():
    with pytest.warns(UndefinedMetricWarning):
        assert np.isnan(Regressor().fit(X, Y).score(X[:1], Y[:1]))
