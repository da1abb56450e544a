import inspect
import pickle
import re

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.datasets import make_friedman1
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    LeaveOneOut,
    cross_val_predict,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from problems import linear_data
from sklearn_lrisk import (
    SpectralRiskClassifier,
    SpectralRiskClassifierCV,
    SpectralRiskRegressor,
    SpectralRiskRegressorCV,
    Superquantile,
    Truncated,
    make_risk_scorer,
    spectral_risk,
)
from sklearn_lrisk.inspection import coefficient_intervals
from sklearn_lrisk.plotting import TradeOffDisplay

pytestmark = pytest.mark.filterwarnings("ignore:.*(is constant|edge of the automatic)")
ALPHAS = [0.03, 3, 30]
X, Y = linear_data("squared", n=90, d=12, noise=2)


def assert_same_choice(model, search):
    def by_candidate(results, keys):
        rows = zip(results["params"], results["mean_test_score"], strict=True)
        return {tuple(repr(row[k]) for k in keys): score for row, score in rows}

    keys = list(search.best_params_)
    ours, theirs = (by_candidate(m.cv_results_, keys) for m in (model, search))
    assert ours == pytest.approx(theirs, rel=2e-3)
    best = search.best_estimator_
    assert (model.alpha_, model.l1_ratio_) == (best.alpha, best.l1_ratio)
    assert model.spectrum_ == best.spectrum_
    assert_array_equal(model.coef_, best.coef_)
    assert {name for name in vars(best) if name.endswith("_")} <= set(vars(model))


@pytest.mark.parametrize(
    ("loss", "scoring"),
    [("squared", "r2"), ("binary", "accuracy"), ("multinomial", "neg_log_loss")],
)
def test_chooses_as_a_grid_search_does(loss, scoring):
    X, y = linear_data(loss, n=90, noise=1)
    cls = SpectralRiskRegressorCV if loss == "squared" else SpectralRiskClassifierCV
    grid = {"spectrum": ["uniform", "esrm"], "l1_ratio": [0.0, 1.0]}
    options = {"cv": 3, "scoring": scoring}
    model = cls(alphas=ALPHAS, tol=1e-9, **grid, **options).fit(sparse.csr_array(X), y)
    alphas = {"alpha": [float(alpha) for alpha in ALPHAS]}
    search = GridSearchCV(cls._plain(tol=1e-9), grid | alphas, **options)
    assert_same_choice(model, search.fit(sparse.csr_array(X), y))


@pytest.mark.parametrize(
    ("spectrum", "options"),
    [
        (Superquantile(0.7), {"loss": "absolute_error"}),
        (Truncated(0.8), {"random_state": 0}),
    ],
)
@pytest.mark.parametrize("cv", [KFold(3), LeaveOneOut()], ids=["thirds", "rows"])
def test_the_default_score_is_the_risk_of_all_held_out_losses(spectrum, options, cv):
    rows, y = X[:18, :2], Y[:18]
    model = SpectralRiskRegressorCV(spectrum, alphas=[30, 1], cv=cv, **options)
    results, expected = model.fit(rows, y).cv_results_, []
    for alpha in 30, 1:
        plain = SpectralRiskRegressor(spectrum, alpha=alpha, **options)
        errors = abs(cross_val_predict(plain, rows, y, cv=cv) - y)
        losses = errors if "loss" in options else errors**2
        expected.append(-spectral_risk(losses, spectrum))
    assert_allclose(results["pooled_test_score"], expected, rtol=2e-3)
    assert results["rank_test_score"].argmin() == np.argmax(expected)
    assert model.best_score_ == results["pooled_test_score"].max()
    assert model.best_params_ == results["params"][np.argmax(expected)]


def test_the_results_have_the_keys_of_a_grid_search():
    ours = SpectralRiskRegressorCV(alphas=ALPHAS, cv=2).fit(X, Y).cv_results_
    search = GridSearchCV(SpectralRiskRegressor(), {"alpha": ALPHAS}, cv=2).fit(X, Y)
    assert search.cv_results_.keys() <= ours.keys()
    assert (ours["mean_fit_time"] > 0).all() and (ours["mean_score_time"] > 0).all()


@pytest.mark.parametrize("spectrum", [Truncated(0.9), Truncated("auto")], ids=repr)
def test_outliers_do_not_choose_alpha(spectrum):
    rng = np.random.default_rng(1)
    rows = rng.normal(size=(150, 3))
    y, wrong = rows.sum(1) + rng.normal(size=150), rng.choice(150, 15, replace=False)
    rows[wrong], y[wrong] = rows[wrong] + 5, y[wrong] - 30
    model = SpectralRiskRegressorCV(spectrum, alphas=6, random_state=0).fit(rows, y)
    assert_allclose(model.coef_, 1, atol=0.3)


def test_outliers_are_found_once_and_give_the_plain_fit(monkeypatch):
    calls, find = [], SpectralRiskRegressor._find_inliers
    monkeypatch.setattr(
        SpectralRiskRegressor, "_find_inliers", lambda *a: calls.append(1) or find(*a)
    )
    y, options = Y + 50 * (np.arange(90) < 9), {"random_state": 0}
    model = SpectralRiskRegressorCV(Truncated("auto"), l1_ratio=[0, 1], **options)
    model.set_params(alphas=3).fit(X, y)
    assert len(calls) == 1
    plain = SpectralRiskRegressor(**model.best_params_, **options).fit(X, y)
    assert_array_equal(model.inlier_mask_, plain.inlier_mask_)
    assert_allclose([*model.coef_, model.scale_], [*plain.coef_, plain.scale_])


def test_class_weights_are_scored_as_sample_weights():
    rows, y = linear_data("binary", n=90, noise=1)
    by_class = SpectralRiskClassifierCV(alphas=3, class_weight={0: 1, 1: 7})
    by_row = SpectralRiskClassifierCV(alphas=3).fit(rows, y, np.where(y, 7, 1))
    assert by_class.fit(rows, y).best_score_ == pytest.approx(by_row.best_score_)


def test_a_scorer_gets_the_users_frame_and_labels():
    frame = pd.DataFrame(X, columns=list("abcdefghijkl"), index=np.arange(90)[::-1])
    y, site = pd.Series(Y, frame.index), np.tile(["north", "south", "west"], 30)

    def where_a_is_positive(model, X, y):
        return -abs(model.predict(X) - y).loc[X["a"] > 0].mean()

    def in_the_north(y, predicted, sample_group):
        return -abs(y - predicted)[sample_group == "north"].mean()

    with config_context(enable_metadata_routing=True):
        by_site = make_scorer(in_the_north).set_score_request(sample_group=True)
        for scoring in where_a_is_positive, by_site:
            grid, options = {"alpha": [0.5, 50.0]}, {"scoring": scoring, "cv": 2}
            search = GridSearchCV(SpectralRiskRegressor(), grid, **options)
            model = SpectralRiskRegressorCV(alphas=grid["alpha"], **options)
            fits = (m.fit(frame, y, sample_group=site) for m in (model, search))
            assert_same_choice(*fits)


def test_folds_from_a_generator_under_routing():
    expected = SpectralRiskRegressorCV(alphas=3, cv=3).fit(X, Y)
    with config_context(enable_metadata_routing=True):
        model = SpectralRiskRegressorCV(alphas=3, cv=KFold(3).split(X))
        assert model.fit(X, Y, np.ones(90)).best_score_ == expected.best_score_


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_any_backend(backend):
    model = SpectralRiskRegressorCV(alphas=3, cv=2)
    expected = model.fit(X, Y).best_score_
    with joblib.parallel_config(backend):
        assert model.set_params(n_jobs=2).fit(X, Y).best_score_ == expected
        table = coefficient_intervals(model, X, Y, n_resamples=4, n_jobs=2)
    assert (table["std_error"] > 0).all()


@pytest.mark.filterwarnings("ignore:The least populated class")
@pytest.mark.parametrize("scoring", [None, "neg_log_loss", "accuracy"])
@pytest.mark.parametrize("n_rare", [1, 3])
def test_a_class_that_a_fold_lacks(scoring, n_rare):
    y = np.repeat(["a", "b", "c"], [n_rare, 45 - n_rare, 45])
    model = SpectralRiskClassifierCV(alphas=3, scoring=scoring).fit(X, y)
    assert np.isfinite(model.cv_results_["mean_test_score"]).all()
    assert model.classes_.tolist() == ["a", "b", "c"]


@pytest.mark.parametrize("scoring", [None, "r2"])
def test_a_fold_without_weight_is_left_out(scoring):
    model = SpectralRiskRegressorCV(alphas=ALPHAS, scoring=scoring, tol=1e-10)
    expected = model.set_params(cv=4).fit(X[18:], Y[18:]).best_score_
    model.set_params(cv=5).fit(X, Y, sample_weight=np.arange(90) >= 18)
    assert model.best_score_ == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("given", [False, True], ids=["own risk", "scorer"])
def test_weights_and_groups_reach_the_fits_the_splitter_and_the_score(routing, given):
    rows = np.arange(90)
    data = {"sample_weight": rows % 4, "sample_group": rows % 5, "groups": rows % 3}
    with config_context(enable_metadata_routing=True):
        scorer = make_risk_scorer("worst", risk_over="groups")
        options = {"cv": GroupKFold(3), "scoring": scorer}
        scorer.set_score_request(sample_weight=True)
        plain = SpectralRiskRegressor("worst", mean_share=0).set_fit_request(
            sample_weight=True
        )
        grid = {"alpha": [float(alpha) for alpha in ALPHAS]}
        search = GridSearchCV(plain, grid, **options).fit(X, Y, **data)
    options["scoring"] = scorer if given else None
    with config_context(enable_metadata_routing=routing):
        model = SpectralRiskRegressorCV("worst", alphas=ALPHAS, mean_share=0, **options)
        assert_same_choice(model.fit(X, Y, **data), search)
        assert not hasattr(model.set_params(cv=2, scoring=None).fit(X, Y), "groups_")


def test_a_routing_pipeline_with_parallel_jobs_and_a_pickle():
    frame = pd.DataFrame(X, columns=list("abcdefghijkl"))
    serial = SpectralRiskRegressorCV(alphas=3, cv=GroupKFold(2))
    model = SpectralRiskRegressorCV(alphas=3, cv=GroupKFold(2), n_jobs=2)
    data = {"groups": np.arange(90) % 4, "sample_group": np.arange(90) % 3}
    scaler = StandardScaler().set_output(transform="pandas")
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(scaler, model).fit(frame, Y, **data)
    serial.fit(scaler.transform(frame), Y, **data)
    assert_allclose(*(m.cv_results_["mean_test_score"] for m in (model, serial)))
    stored = pickle.dumps(pipeline)
    assert not re.search(rb"sklearn_lrisk[\w.]*\._", stored)
    assert vars(pickle.loads(stored)[-1]).keys() == vars(model).keys()
    assert_allclose(pickle.loads(stored).predict(frame), pipeline.predict(frame))
    assert model.feature_names_in_.tolist() == list(frame)


def test_automatic_grids_have_an_axis_for_each_list():
    options = {"alphas": 4, "cv": 2, "scoring": "r2", "l1_ratio": [0.5, 1]}
    model = SpectralRiskRegressorCV(["uniform", "esrm", "cvar"], **options).fit(X, Y)
    assert model.alphas_.shape == (3, 2, 4)
    assert_array_equal(model.alphas_.ravel(), model.cv_results_["param_alpha"])
    assert len(pd.DataFrame(model.cv_results_)) == 24


def test_it_selects_features_and_has_intervals():
    model = SpectralRiskRegressorCV(l1_ratio=1, alphas=[30, 40], cv=2)
    selector = SelectFromModel(model).fit(X, Y)
    assert_array_equal(selector.get_support(), selector.estimator_.coef_ != 0)
    plain = SpectralRiskRegressor(l1_ratio=1, alpha=selector.estimator_.alpha_)
    options = {"n_resamples": 5, "random_state": 0}
    tables = (coefficient_intervals(m, X, Y, **options) for m in (model, plain))
    assert_allclose(*(table["std_error"] for table in tables), atol=1e-3)


@pytest.mark.parametrize("scoring", [None, "r2"])
@pytest.mark.parametrize("l1_ratio", [0, [0.9, 1]])
def test_its_own_grid_goes_on_until_the_score_stops_improving(
    l1_ratio, scoring, recwarn
):
    y = X[:, 0] + 1e-5 * np.random.default_rng(1).standard_normal(90)
    model = SpectralRiskRegressorCV(alphas=6, l1_ratio=l1_ratio, cv=3, scoring=scoring)
    assert model.fit(X, y).alphas_.shape[-1] > 6
    assert model.alphas_.size == len(model.cv_results_["params"])
    assert np.std(model.predict(X) - y) < 1.1e-5
    assert len(model.set_params(alphas=[1, 10]).fit(X, y).alphas_) == 2
    assert not recwarn


def test_an_empty_model_is_a_result(recwarn):
    model = SpectralRiskRegressorCV(alphas=4, l1_ratio=1, cv=3).fit(
        X, np.arange(90) % 2
    )
    assert model.alpha_ == model.alphas_[0] and len(model.alphas_) == 4
    assert not recwarn


def test_progress(capsys):
    model = SpectralRiskRegressorCV(alphas=ALPHAS, cv=3, verbose=1)
    assert "Path 3 of 3" in (model.fit(X, Y), capsys.readouterr().out)[1]
    bar = pytest.importorskip("sklearn.callback").ProgressBar()
    model.set_params(verbose=0).set_callbacks(bar).fit(X, Y)
    assert re.search("RegressorCV - fit.*100%", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        *(({"alphas": a}, "alphas must") for a in ([], [1, -1], [np.nan])),
        ({"spectrum": ["esrm", "cvar"]}, "list of spectra needs scoring"),
        ({"spectrum": []}, "spectrum must not be an empty"),
        ({"l1_ratio": [0.5, 2]}, "l1_ratio must"),
        ({"scoring": ["accuracy", "f1"]}, "one score"),
        ({"cv": []}, "no fold"),
        ({"cv": [([], [0])]}, "fold 0 have no weight"),
    ],
)
def test_rejects(params, message):
    with pytest.raises(ValueError, match=message):
        SpectralRiskClassifierCV(**params).fit(X, np.repeat(["a", "b", "c"], 30))


@pytest.mark.parametrize(
    ("cls", "plain"),
    [
        (SpectralRiskRegressorCV, SpectralRiskRegressor),
        (SpectralRiskClassifierCV, SpectralRiskClassifier),
    ],
)
def test_has_the_plain_estimators_parameters(cls, plain):
    expected = plain().get_params()
    del expected["alpha"]
    assert expected.items() <= cls().get_params().items()
    assert all(name in cls.__doc__ for name in inspect.signature(cls).parameters)


@parametrize_with_checks(
    [
        SpectralRiskRegressorCV(alphas=3, cv=2),
        SpectralRiskClassifierCV(alphas=[10, 1], cv=2),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_the_trade_off_is_that_of_cross_validation():
    X, y = make_friedman1(300, random_state=0)
    tail, pipeline = Superquantile(0.9), make_pipeline(StandardScaler(), Ridge())
    ours = make_pipeline(StandardScaler(), SpectralRiskRegressor(alpha=1))
    display = TradeOffDisplay.from_estimator(ours, X, y, ["uniform", tail], tail=0.9)
    means = -cross_val_score(pipeline, X, y, scoring="neg_mean_squared_error")
    tails = -cross_val_score(pipeline, X, y, scoring=make_risk_scorer(tail))
    point, _, (across, _) = display.errorbars_[0]
    assert_allclose(point.get_xydata(), [[means.mean(), tails.mean()]])
    assert np.ptp(across.get_segments()[0][:, 0]) == pytest.approx(2 * means.std())
    assert display.means[1].mean() > means.mean()
    with pytest.raises(ValueError, match="must have one spectrum"):
        TradeOffDisplay.from_estimator(pipeline, X, y, ["esrm"], tail=tail)
    with pytest.raises(ValueError, match="non-empty list"):
        TradeOffDisplay.from_estimator(ours, X, y, "esrm", tail=tail)


@pytest.mark.parametrize("name", ["sample_group", "sample_weight"])
def test_what_the_fit_declines_reaches_only_the_scorer(name):
    values = 1 + (np.median(Y) < Y) * 5
    with config_context(enable_metadata_routing=True):
        over = "groups" if name == "sample_group" else "rows"
        scorer = make_risk_scorer("worst", risk_over=over).set_score_request(
            **{name: True}
        )
        model = SpectralRiskRegressorCV("worst", alphas=[1], cv=2, scoring=scorer)
        model.set_fit_request(**{name: False}).fit(X, Y, **{name: values})
    expected = SpectralRiskRegressor("worst", alpha=1).fit(X, Y)
    assert model.objective_ == pytest.approx(expected.objective_)


def test_pandas_own_arrays_serve_as_labels_and_groups():
    labels, sites = np.where(Y > 0, "yes", "no"), np.resize(["a", "b"], len(Y))
    model = SpectralRiskClassifierCV(alphas=[1], cv=2)
    expected = model.fit(X, labels, sample_group=sites).best_score_
    labels, sites = pd.array(labels, "string"), pd.array(sites, "string")
    assert model.fit(X, labels, sample_group=sites).best_score_ == expected
