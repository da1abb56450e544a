import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import __version__
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import ElasticNet, Lasso, LogisticRegression
from sklearn.preprocessing import scale
from sklearn.utils.fixes import parse_version

from problems import assert_certified, linear_data, linear_model
from references import objective, parameters
from sklearn_lrisk import (
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    Superquantile,
    Truncated,
)

solvers = pytest.mark.parametrize(
    "solver", ["newton", "lbfgs", "interior-point", "proximal-newton"]
)


@solvers
@pytest.mark.parametrize("l1_ratio", [0.5, 1])
@pytest.mark.parametrize(
    ("d", "container"), [(20, np.asarray), (600, sparse.csr_array)]
)
def test_uniform_is_the_elastic_net(solver, l1_ratio, d, container):
    X, y = linear_data("squared", d=d, density=0.5)
    peer = ElasticNet(10 / 60, l1_ratio=l1_ratio, tol=1e-12, max_iter=10**5).fit(X, y)
    model = SpectralRiskRegressor("uniform", alpha=10, l1_ratio=l1_ratio, tol=1e-10)
    assert_certified(model.set_params(solver=solver).fit(container(X), y))
    assert_allclose(parameters(model), parameters(peer), atol=1e-4)
    assert_array_equal(model.coef_ == 0, peer.coef_ == 0)
    assert 0 < np.count_nonzero(model.coef_) < d


@solvers
@pytest.mark.parametrize("l1_ratio", [0.5, 1])
@pytest.mark.parametrize("loss", ["binary", "multinomial"])
def test_uniform_is_sparse_logistic_regression(solver, l1_ratio, loss):
    X, y = linear_data(loss, d=12)
    old = parse_version(__version__) < parse_version("1.8")
    peer = LogisticRegression(C=0.3, l1_ratio=l1_ratio, solver="saga", tol=1e-10)
    peer.set_params(max_iter=10**5, **{"penalty": "elasticnet"} if old else {}).fit(
        X, y
    )
    model = SpectralRiskClassifier(
        "uniform", alpha=1 / 0.3, l1_ratio=l1_ratio, tol=1e-10
    )
    assert_certified(model.set_params(solver=solver).fit(X, y))
    assert_allclose(parameters(model), parameters(peer), atol=1e-4)
    assert_array_equal(model.coef_ == 0, peer.coef_ == 0)


def test_a_warm_start_may_change_the_penalty():
    X, y = linear_data("multinomial", d=12)
    model = SpectralRiskClassifier(warm_start=True)
    for l1_ratio in 0, 1, 0:
        assert_certified(model.set_params(l1_ratio=l1_ratio).fit(X, y))
        cold = SpectralRiskClassifier(l1_ratio=l1_ratio).fit(X, y)
        assert model.objective_ == pytest.approx(cold.objective_, rel=1e-6)
        assert_array_equal(model.coef_ == 0, cold.coef_ == 0)


def test_a_weak_penalty_drops_one_of_redundant_dummies():
    X, y = linear_data("squared", n=3000)
    levels = np.arange(3000) % 5
    X, y = np.column_stack([X, np.eye(5)[levels]]), 1e4 * (y + levels)
    model = SpectralRiskRegressor("cvar", l1_ratio=1).fit(X, y)
    assert_certified(model)
    assert np.abs(model.coef_[4:]).max() < 5e4


@pytest.mark.parametrize("seed", range(2))
def test_trimming_recovers_few_features_where_the_lasso_does_not(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((100, 1000))
    y = X[:, :5] @ [3, -3, 2, -2, 2] + 0.3 * rng.standard_normal(100)
    y[:15] += 30 * rng.choice([-1, 1], 15)
    model = SpectralRiskRegressor(Truncated(0.75), alpha=20, l1_ratio=1, random_state=0)
    for fit, recovers in (
        (model.fit(X, y), True),
        (Lasso(0.2, max_iter=10**4).fit(X, y), False),
    ):
        assert (set(np.argsort(-np.abs(fit.coef_))[:5]) == set(range(5))) == recovers
    assert not model.inlier_mask_[:15].any()


@pytest.mark.parametrize("spectrum", ["uniform", "esrm", "cvar"])
@pytest.mark.parametrize("alpha", [3, 1, 0.3, 0.1])
def test_a_working_set_wider_than_the_table_is_long(spectrum, alpha):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((50, 50)) * np.geomspace(1, 0.01, 50)
    X = scale(X @ rng.standard_normal((50, 600)))
    y = scale(X[:, :20].sum(axis=1) + rng.standard_normal(50))
    assert_certified(SpectralRiskRegressor(spectrum, alpha=alpha, l1_ratio=1).fit(X, y))


@pytest.mark.parametrize("q", [0.99, 1])
def test_the_features_grow_until_a_model_beats_the_constant_one(q):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 300))
    y = (X[:, 0] + 3 * rng.standard_normal(400) > 0).astype(int)
    model = SpectralRiskClassifier(Superquantile(q), l1_ratio=0.5, fit_intercept=False)
    assert_certified(model.fit(X, y))
    assert objective(model, X, y) < 0.9 * np.log(2)


@pytest.mark.parametrize("loss", ["squared", "multinomial"])
@pytest.mark.parametrize("l1_ratio", [0.5, 1])
def test_select_from_model_keeps_the_features_that_l1_kept(loss, l1_ratio):
    X, y = linear_data(loss, n=200, d=12)
    selector = SelectFromModel(
        linear_model(loss, alpha=20 / l1_ratio, l1_ratio=l1_ratio)
    ).fit(X, y)
    kept = np.atleast_2d(selector.estimator_.coef_).any(axis=0)
    assert 0 < kept.sum() < 12
    assert_array_equal(selector.get_support(), kept)
