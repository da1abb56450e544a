import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from problems import (
    LOSSES,
    assert_certified,
    assert_no_stream,
    linear_data,
    linear_model,
)
from references import cvxpy_optimum, model_losses, objective, parameters
from sklearn_lrisk import (
    ESRM,
    ConstantModelWarning,
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    Superquantile,
    Truncated,
    make_risk_scorer,
)
from sklearn_lrisk._problem.convex import hessian

X, y = linear_data("squared")
GROUPS = np.random.default_rng(0).choice(5, 60, p=[0.4, 0.3, 0.15, 0.1, 0.05])
losses = pytest.mark.parametrize("loss", LOSSES)


@losses
@pytest.mark.parametrize(
    ("spectrum", "options"),
    [
        (Superquantile(1), {}),
        (ESRM(3), {}),
        (Superquantile(0.6), {"smoothing": 0.1}),
        (Superquantile(1), {"smoothing": 0.1, "divergence": "kl"}),
    ],
)
@pytest.mark.parametrize("mean_share", [0, 0.2])
def test_agrees_with_cvxpy(loss, spectrum, options, mean_share):
    (X, y), groups = linear_data(loss, n=25, d=3, seed=1), GROUPS[:25]
    model = linear_model(loss, spectrum, mean_share=mean_share, **options)
    optimum = cvxpy_optimum(model, X, y, groups)
    for solver in "newton", "lbfgs":
        for features in X, sparse.csr_array(X):
            model.set_params(solver=solver).fit(features, y, sample_group=groups)
            assert_certified(model)
            assert model.objective_ == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize("n", [40, 3000])
def test_worst_over_rows_is_minimax_regression(n):
    x = np.linspace(-1, 1, 2 * n + 1)
    weights = 10.0 ** -(np.arange(len(x)) % 13) if n < 100 else None
    model = SpectralRiskRegressor("worst", alpha=0).fit(x[:, None], x**2 + x, weights)
    assert_certified(model)
    assert_allclose(parameters(model), [[1, 0.5]], atol=1e-5)


@pytest.mark.parametrize(
    ("spectrum", "groups"), [("uniform", GROUPS), ("worst", [7] * 60)]
)
def test_the_mean_or_one_group_is_ridge(spectrum, groups):
    model = SpectralRiskRegressor(spectrum, alpha=1).fit(X, y, sample_group=groups)
    assert_allclose(parameters(model), parameters(Ridge().fit(X, y)), atol=1e-9)


@losses
@pytest.mark.parametrize("spectrum", ["esrm", "cvar", "worst"])
@pytest.mark.filterwarnings("ignore::sklearn_lrisk.ConstantModelWarning")
def test_groups_of_one_row_are_rows(loss, spectrum, monkeypatch):
    monkeypatch.setattr(hessian, "CHUNK_VALUES", 100)
    (X, y), model = linear_data(loss), linear_model(loss, spectrum, mean_share=0)
    grouped = clone(model).fit(X, y, sample_group=np.arange(60)[::-1])
    assert_allclose(parameters(grouped), parameters(model.fit(X, y)), atol=1e-6)


@losses
@pytest.mark.parametrize("spectrum", ["cvar", "worst", Truncated(0.7)], ids=repr)
@pytest.mark.filterwarnings("ignore:.*trimmed away")
def test_weights_are_repetition_and_a_group_may_have_none(loss, spectrum):
    (X, y), counts = linear_data(loss), (np.arange(60) % 3) * (GROUPS != 2)
    rows = np.repeat(np.arange(60), counts)
    model = linear_model(loss, spectrum, random_state=0).fit(X, y, counts, GROUPS)
    repeated = clone(model).fit(X[rows], y[rows], sample_group=GROUPS[rows])
    assert_allclose(parameters(model), parameters(repeated), atol=1e-6)
    assert_allclose(
        np.delete(model.group_losses_, 2), repeated.group_losses_, atol=1e-6
    )
    assert model.group_weights_[2] == 0
    assert model.group_losses_[2] == pytest.approx(
        model_losses(model, X, y)[GROUPS == 2].mean()
    )


def test_fitted_attributes():
    weights = 1 + np.arange(60) % 2
    model = SpectralRiskRegressor(ESRM()).fit(
        X, y, weights, np.array(list("edcba"))[GROUPS]
    )
    members = (np.arange(4, -1, -1)[:, None] == GROUPS) * weights
    shares = members / members.sum(axis=1, keepdims=True)
    assert model.groups_.tolist() == list("abcde")
    assert_allclose(model.group_losses_, shares @ model_losses(model, X, y))
    assert_allclose(model.risk_weights_, model.group_weights_ @ shares)
    assert model.group_weights_.sum() == pytest.approx(1)
    assert model.objective_ == pytest.approx(
        objective(model, X, y, weights, None, GROUPS)
    )
    assert not hasattr(model.fit(X, y), "groups_")


NAMES = np.array(list("abcde"))[GROUPS]
FORMATS = {
    "list": NAMES.tolist(),
    "objects": NAMES.astype(object),
    "negative": GROUPS - 3,
    "column": GROUPS[:, None],
    "pandas": pd.Series(NAMES, index=np.arange(60)[::-1]),
    "nullable": pd.Series(GROUPS, dtype="Int64"),
    "categorical": pd.Series(pd.Categorical(NAMES, list("zabcde"))),
    "polars": pl.Series(NAMES),
    "enum": pl.Series(NAMES, dtype=pl.Enum(list("zabcde"))),
    "dask": da.from_array(GROUPS, 25),
}


@pytest.mark.parametrize("name", FORMATS)
def test_any_kind_of_label(name):
    model = SpectralRiskRegressor("worst")
    expected = clone(model).fit(X, y, sample_group=GROUPS).group_losses_
    assert_allclose(model.fit(X, y, sample_group=FORMATS[name]).group_losses_, expected)


def test_boolean_groups_on_a_dask_array():
    model = SpectralRiskRegressor("worst").fit(X, y, sample_group=GROUPS > 1)
    lazy = clone(model).fit(da.from_array(X, 25), y, sample_group=GROUPS > 1)
    assert_allclose(lazy.coef_, model.coef_)
    assert lazy.groups_.tolist() == [False, True]


@pytest.mark.parametrize(("n_sites", "size"), [(6, 50), (6, 1000), (1200, 4)])
def test_a_falling_spectrum_drops_corrupted_sites(n_sites, size):
    X, y = linear_data("squared", n=n_sites * size, noise=0.1)
    sites = np.arange(len(y)) // size
    clean = sites % 6 > 0
    expected = Ridge(alpha=5 / 6).fit(X[clean], y[clean])
    X[~clean] += 10
    model = SpectralRiskRegressor(Truncated(5 / 6), alpha=1, random_state=0)
    assert_allclose(model.fit(X, y, sample_group=sites).coef_, expected.coef_)
    assert_array_equal(model.inlier_mask_, clean)


@pytest.mark.parametrize("loss", LOSSES[1:])
def test_the_worst_class(loss):
    X, y = linear_data(loss, n=25, d=3, seed=1)
    model = SpectralRiskClassifier(Superquantile(1), risk_over="classes")
    assert_certified(model.fit(X, np.array(["a", "b", "c"])[y]))
    assert model.objective_ == pytest.approx(cvxpy_optimum(model, X, y, y), rel=2e-6)
    assert_array_equal(model.groups_, model.classes_)
    with pytest.warns(UserWarning, match="ignores sample_group"):
        model.fit(X, y, sample_group=y)


def test_the_loss_of_a_class_without_weight():
    X, y = linear_data("multinomial")
    model = SpectralRiskClassifier("worst", risk_over="classes").fit(X, y, y != 1)
    assert_allclose(
        model.group_losses_, np.bincount(y, model_losses(model, X, y)) / np.bincount(y)
    )


def test_a_constant_model_is_that_of_the_groups():
    y, groups = (
        np.tile([0, 0, 0, 1, 0, 0, 0, 0, 1, 1], 4),
        np.tile([0] * 4 + [1] * 6, 4),
    )
    with pytest.warns(ConstantModelWarning):
        model = SpectralRiskClassifier("worst").fit(np.zeros((40, 1)), y, None, groups)
    assert model.predict_proba([[0]])[0, 1] == pytest.approx(0.99 / 3 + 0.003, abs=1e-5)


def test_routing_reaches_the_fit_and_the_scorer_of_each_fold():
    pipeline = make_pipeline(StandardScaler(), SpectralRiskRegressor("worst"))
    expected = []
    for train, test in KFold(3).split(X):
        model = clone(pipeline)
        model.fit(X[train], y[train], spectralriskregressor__sample_group=GROUPS[train])
        errors = pd.Series((model.predict(X[test]) - y[test]) ** 2)
        expected.append(-errors.groupby(GROUPS[test]).mean().max())
    scorer, params = (
        make_risk_scorer("worst", risk_over="groups"),
        {"sample_group": GROUPS},
    )
    with config_context(enable_metadata_routing=True):
        scoring = {"worst": scorer, "r2": "r2"}
        scores = cross_validate(pipeline, X, y, scoring=scoring, cv=3, params=params)
        grid = {"spectralriskregressor__risk_over": ["groups", "rows"]}
        search = GridSearchCV(pipeline, grid, scoring=scorer, cv=3).fit(X, y, **params)
    assert_allclose(scores["test_worst"], expected)
    over_groups, over_rows = search.cv_results_["mean_test_score"]
    assert over_groups == pytest.approx(np.mean(expected)) != over_rows


def test_a_search_over_classes_needs_no_routing():
    X, y = linear_data("binary", n=600, noise=2)
    y &= np.arange(600) % 5 == 0
    scorer = make_risk_scorer("worst", loss="zero_one", risk_over="classes")
    model = SpectralRiskClassifier(risk_over="classes")
    search = GridSearchCV(model, {"spectrum": ["uniform", "worst"]}, scoring=scorer)
    assert search.fit(X, y).best_params_ == {"spectrum": "worst"}
    errors = search.predict(X) != y
    assert search.score(X, y) == pytest.approx(
        -max(errors[y == c].mean() for c in (0, 1))
    )


@pytest.mark.parametrize(
    ("params", "groups", "message"),
    [
        ({}, [None, *NAMES[1:]], "missing label"),
        ({}, [np.nan, *NAMES[1:]], "missing label"),
        ({}, np.r_[np.nan, GROUPS[1:]], "missing label"),
        ({}, pd.Series([pd.NA, *NAMES[1:]], dtype="string"), "missing label"),
        ({}, pl.Series([None, *GROUPS[1:].tolist()]), "missing label"),
        ({}, [1, *NAMES[1:]], "all strings or all numbers"),
        ({}, GROUPS[1:], r"shape \(60,\); got \(59,\)"),
        ({"risk_over": "groups"}, None, "needs sample_group"),
        ({"risk_over": "classes"}, None, "risk_over must be"),
        ({"solver": "sgd"}, GROUPS, "over groups.*newton"),
        ({"solver": "lsvrg"}, GROUPS, "over groups.*newton"),
    ],
)
def test_rejects(params, groups, message):
    with pytest.raises(ValueError, match=message):
        SpectralRiskRegressor(**params).fit(X, y, sample_group=groups)


def test_a_stream_refuses_groups():
    calls = [
        lambda: SpectralRiskRegressor().partial_fit(X, y, sample_group=GROUPS),
        lambda: SpectralRiskRegressor().fit(X, y, None, GROUPS).partial_fit(X, y),
    ]
    assert_no_stream(SpectralRiskClassifier(risk_over="classes"), "over groups")
    for call in calls:
        with pytest.raises(ValueError, match=r"partial_fit .* over groups"):
            call()


def test_a_scorer_without_its_groups_says_how_to_route_them():
    with pytest.raises(ValueError, match="enable_metadata_routing=True"):
        make_risk_scorer("worst", risk_over="groups")(Ridge().fit(X, y), X, y)
