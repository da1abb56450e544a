import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.cluster import KMeans, MeanShift
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import get_scorer
from sklearn.model_selection import KFold, ValidationCurveDisplay, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from problems import CENTERS, clusters_with_outliers, linear_data
from sklearn_lrisk import Superquantile, make_risk_scorer, spectral_risk


@pytest.mark.parametrize(
    ("model", "data", "loss", "peer"),
    [
        (Ridge(), "squared", "auto", "neg_mean_squared_error"),
        (Ridge(), "squared", "absolute_error", "neg_mean_absolute_error"),
        (LogisticRegression(), "binary", "log_loss", "neg_log_loss"),
        (LogisticRegression(), "multinomial", "auto", "neg_log_loss"),
    ],
)
@pytest.mark.parametrize("weights", [None, np.arange(60.0)])
def test_uniform_is_scikit_learns_scorer(model, data, loss, peer, weights):
    X, y = linear_data(data)
    y = y if data == "squared" else np.array(["z", "a", "m"])[y]
    model = make_pipeline(StandardScaler(), model).fit(X, y)
    score = make_risk_scorer("uniform", loss=loss)(model, X, y, sample_weight=weights)
    assert score == pytest.approx(get_scorer(peer)(model, X, y, sample_weight=weights))


def test_scores_the_tail():
    X, y = linear_data("squared")
    model = Ridge().fit(X, y)
    worst = np.sort((model.predict(X) - y) ** 2)[-6:].mean()
    assert make_risk_scorer(Superquantile(0.9))(model, X, y) == pytest.approx(-worst)


def test_scores_clusterers():
    X, scorer = clusters_with_outliers(), make_risk_scorer("uniform")
    model = make_pipeline(StandardScaler(), KMeans(3, random_state=0)).fit(X)
    assert scorer(model, X) == pytest.approx(model.score(X) / len(X))
    model = MeanShift(bandwidth=1, seeds=CENTERS).fit(X)
    errors = X - model.cluster_centers_[model.predict(X)]
    assert scorer(model, X) == pytest.approx(-(errors**2).sum(axis=1).mean())


def test_routes_sample_weights():
    X, y = linear_data("squared")
    weights, expected = np.arange(60.0), []
    for train, test in KFold(3).split(X):
        errors = Ridge().fit(X[train], y[train]).predict(X[test]) - y[test]
        expected.append(-spectral_risk(errors**2, "cvar", sample_weight=weights[test]))
    with config_context(enable_metadata_routing=True):
        scorer = make_risk_scorer("cvar").set_score_request(sample_weight=True)
        model = Ridge().set_fit_request(sample_weight=False)
        params = {"sample_weight": weights}
        scores = cross_val_score(model, X, y, scoring=scorer, cv=3, params=params)
    assert_allclose(scores, expected)


def test_rejects():
    X, y = linear_data("binary")
    scorer = make_risk_scorer("esrm")
    with pytest.raises(ValueError, match="loss must be"):
        make_risk_scorer("esrm", loss="hinge")
    with pytest.raises(ValueError, match="q of Superquantile"):
        make_risk_scorer(Superquantile(90))
    with pytest.raises(ValueError, match="needs predict_proba"):
        scorer(LinearSVC().fit(X, y), X, y)
    with pytest.raises(ValueError, match="never saw"):
        scorer(LogisticRegression().fit(X, y), X, y + 1)
    with pytest.raises(ValueError, match="y is None"):
        scorer(Ridge().fit(X, y), X)


def test_scores_frozen_estimators():
    X, scorer = clusters_with_outliers(), make_risk_scorer("cvar")
    model = make_pipeline(StandardScaler(), KMeans(3, random_state=0)).fit(X)
    assert scorer(FrozenEstimator(model), X) == scorer(model, X)


def test_labels_a_validation_curve():
    options = {"param_name": "alpha", "param_range": [1, 1e4]}
    display = ValidationCurveDisplay.from_estimator(
        Ridge(), *linear_data("squared"), scoring=make_risk_scorer("cvar"), **options
    )
    assert display.ax_.get_ylabel() == "Negative spectral risk"
    assert (display.test_scores[0] > display.test_scores[1]).all()
