import ast
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context, get_config
from sklearn.cluster import KMeans, MeanShift
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import get_scorer, make_scorer
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    TunedThresholdClassifierCV,
    ValidationCurveDisplay,
    cross_val_score,
    cross_validate,
)
from sklearn.neighbors import KernelDensity
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import sklearn_lrisk
from problems import CENTERS, clusters_with_outliers, linear_data
from sklearn_lrisk import (
    SpectralGaussianMixture,
    SpectralRiskRegressor,
    Superquantile,
    make_risk_scorer,
    spectral_risk,
)
from sklearn_lrisk.inspection import coefficient_intervals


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


@pytest.mark.parametrize("risk_over", ["rows", "classes"])
def test_warns_of_groups_that_it_ignores(risk_over):
    X, y = linear_data("binary")
    model = LogisticRegression().fit(X, y)
    scorer = make_risk_scorer("worst", risk_over=risk_over)
    with pytest.warns(UserWarning, match="ignores sample_group.*risk_over='groups'"):
        assert scorer(model, X, y, sample_group=np.arange(60) % 2) == scorer(
            model, X, y
        )


@pytest.mark.parametrize("risk_over", ["classes", "groups"])
def test_tunes_a_threshold(risk_over):
    def worst_error(y_true, y_pred, sample_group=None):
        groups = y_true if sample_group is None else sample_group
        return max((y_true != y_pred)[groups == g].mean() for g in set(groups))

    X, y = linear_data("squared", n=200)
    y = np.where(y > np.quantile(y, 0.8), "rare", "common")
    params = {"sample_group": X[:, 0] > 0} if risk_over == "groups" else {}
    with config_context(enable_metadata_routing=bool(params)):
        peer = make_scorer(worst_error, greater_is_better=False)
        peer = peer.set_score_request(sample_group=True) if params else peer
        own = make_risk_scorer("worst", loss="zero_one", risk_over=risk_over)
        actual, expected = (
            TunedThresholdClassifierCV(
                LogisticRegression(),
                scoring=s,
                thresholds=20,
                cv=2,
                store_cv_results=True,
            ).fit(X, y, **params)
            for s in (own, peer)
        )
    assert_allclose(actual.cv_results_["scores"], expected.cv_results_["scores"])
    assert (pickle.loads(pickle.dumps(actual)).predict(X) == expected.predict(X)).all()


def test_a_threshold_cannot_tune_the_log_loss():
    scorer = make_risk_scorer("worst")
    search = TunedThresholdClassifierCV(LogisticRegression(), scoring=scorer)
    with pytest.raises(ValueError, match="loss='zero_one'"):
        search.fit(*linear_data("binary"))


def test_scores_beside_scikit_learns_own_in_a_weighted_search():
    scoring = {"own": make_risk_scorer("uniform"), "peer": "neg_mean_squared_error"}
    search = GridSearchCV(Ridge(), {"alpha": [1, 100]}, scoring=scoring, refit="own")
    results = search.fit(
        *linear_data("squared"), sample_weight=np.arange(60.0)
    ).cv_results_
    assert_allclose(results["mean_test_own"], results["mean_test_peer"])


def test_asks_for_weights_when_scikit_learns_own_do():
    setting = "enable_metadata_auto_requests"
    if setting not in get_config():
        pytest.skip("needs scikit-learn 1.10")
    scoring = {"own": make_risk_scorer("uniform"), "peer": "neg_mean_squared_error"}
    params = {"sample_weight": np.arange(60.0)}
    with config_context(enable_metadata_routing=True, **{setting: True}):
        scores = cross_validate(
            Ridge(), *linear_data("squared"), scoring=scoring, params=params
        )
    assert_allclose(scores["test_own"], scores["test_peer"])


def test_one_module_has_the_private_imports_from_scikit_learn():
    found = set()
    for file in Path(sklearn_lrisk.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names = (prefix + alias.name for alias in node.names)
                if any(re.match(r"sklearn(\.\w+)*\._[a-z]", n, re.I) for n in names):
                    found.add(file.name)
    assert found == {"compat.py"}


@pytest.mark.parametrize("mixture", [GaussianMixture, SpectralGaussianMixture])
def test_a_mixture_is_scored_by_its_density(mixture):
    X = np.random.default_rng(0).standard_normal((100, 2))
    model = make_pipeline(StandardScaler(), mixture(2, random_state=0)).fit(X)
    lowest = np.sort(model.score_samples(X))[:10].mean()
    assert make_risk_scorer(Superquantile(0.9))(model, X) == pytest.approx(lowest)
    with pytest.raises(ValueError, match="needs score_samples"):
        make_risk_scorer("uniform", loss="neg_log_density")(Ridge().fit(X, X), X)


def test_a_density_without_a_tag_is_scored_by_its_log_density():
    rows = linear_data("squared")[0]
    model = KernelDensity().fit(rows)
    expected = model.score_samples(rows).mean()
    assert make_risk_scorer("uniform")(model, rows) == pytest.approx(expected)


def test_a_pipeline_of_idle_steps_acts_as_its_model():
    rows, targets = linear_data("squared")
    clusters = make_pipeline("passthrough", KMeans(2, random_state=0)).fit(rows)
    assert make_risk_scorer("uniform")(clusters, rows) == pytest.approx(
        -clusters[-1].inertia_ / 60
    )
    line = make_pipeline(None, "passthrough", SpectralRiskRegressor())
    table = coefficient_intervals(line, rows, targets, n_resamples=2)
    alone = coefficient_intervals(line[-1], rows, targets, n_resamples=2)
    assert table["estimate"] == pytest.approx(alone["estimate"], rel=1e-3)
