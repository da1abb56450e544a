import pickle
import re

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.datasets import load_iris, make_blobs
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.utils.estimator_checks import parametrize_with_checks

from problems import FALLING, RISING, clusters_with_outliers
from references import sorted_weights
from sklearn_lrisk import SpectralGaussianMixture, Superquantile, Truncated

KINDS = "full", "tied", "diag", "spherical"
AUTO = Truncated("auto")
IRIS = load_iris().data
THREE = np.repeat(range(3), 100)


def mixture(k=3, **params):
    return SpectralGaussianMixture(k, **{"random_state": 0} | params)


def matrices(model):
    """Return each component's covariance as a matrix."""
    (k, d), values = model.means_.shape, model.covariances_
    if model.covariance_type_ in ("full", "tied"):
        return np.broadcast_to(values, (k, d, d))
    return values.reshape(k, -1, 1) * np.eye(d)


def log_densities(model, X):
    parts = zip(model.weights_, model.means_, matrices(model), strict=True)
    return np.transpose(
        [np.log(w) + multivariate_normal(m, c).logpdf(X) for w, m, c in parts]
    )


@pytest.mark.filterwarnings("ignore:.*(did not converge|distinct|too few rows)")
@parametrize_with_checks(
    [SpectralGaussianMixture(), mixture(2, spectrum="truncated", n_init=1)]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:.*did not converge")
@pytest.mark.parametrize("kind", KINDS)
def test_uniform_without_a_bound_takes_the_steps_of_gaussian_mixture(kind):
    options = {"covariance_type": kind, "tol": 0, "reg_covar": 1e-6, "random_state": 0}
    model = mixture(spectrum="uniform", max_eigenvalue_ratio=None, n_init=1, **options)
    start = clone(model).set_params(max_iter=1).fit(IRIS)
    invert = np.linalg.inv if kind in ("full", "tied") else np.reciprocal
    peer = GaussianMixture(3, max_iter=5, **options).set_params(
        weights_init=start.weights_,
        means_init=start.means_,
        precisions_init=invert(start.covariances_),
    )
    model.set_params(max_iter=6).fit(IRIS), peer.fit(IRIS)
    for name in "weights_", "means_", "covariances_", "precisions_cholesky_":
        assert_allclose(getattr(model, name), getattr(peer, name), atol=1e-8)
    for name in "predict", "predict_proba", "score_samples", "score":
        assert_allclose(
            getattr(model, name)(IRIS), getattr(peer, name)(IRIS), atol=1e-8
        )
    assert model.offset_ == -np.inf


@pytest.mark.parametrize("spectrum", FALLING, ids=repr)
def test_the_fit_is_the_weighted_moments_of_its_own_rows(spectrum):
    X = clusters_with_outliers()
    model = mixture(
        spectrum=spectrum, max_eigenvalue_ratio=None, tol=1e-13, reg_covar=0
    )
    logs = log_densities(model.fit(X), X)
    losses = -logsumexp(logs, axis=1)
    weights = sorted_weights(losses, spectrum)
    assert_allclose(model.risk_weights_, weights, atol=1e-12)
    assert model.objective_ == pytest.approx(weights @ losses)
    assert_array_equal(model.labels_, logs.argmax(axis=1))
    assert_array_equal(model.inlier_mask_, weights > 0)
    assert_array_equal(model.inlier_mask_, model.score_samples(X) >= model.offset_)
    for c, pull in enumerate(weights * np.exp(logs.T + losses)):
        assert model.weights_[c] == pytest.approx(pull.sum(), abs=1e-5)
        assert_allclose(model.means_[c], np.average(X, 0, pull), atol=1e-5)
        scatter = np.cov(X.T, aweights=pull, bias=True)
        assert_allclose(model.covariances_[c], scatter, atol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("ratio", [1, 5])
def test_the_bounded_covariances_are_the_likeliest(kind, ratio):
    rng = np.random.default_rng(0)
    parts = [
        rng.normal(size=(50, 3)) * [1, 2, 7] @ np.linalg.qr(rng.normal(size=(3, 3)))[0],
        rng.normal(size=(150, 3)) * [0.1, 0.5, 1] + 1000,
    ]
    model = mixture(2, spectrum="uniform", covariance_type=kind, reg_covar=0)
    free = clone(model).set_params(max_eigenvalue_ratio=None).fit(np.vstack(parts))
    model.set_params(max_eigenvalue_ratio=ratio).fit(np.vstack(parts))
    values = np.linalg.eigvalsh(matrices(free))

    def excess(log_low):
        clipped = np.clip(values, np.exp(log_low), ratio * np.exp(log_low))
        terms = np.log(clipped / values) + values / clipped - 1
        return free.weights_ @ terms.sum(axis=1) / 2

    least = minimize_scalar(excess, bounds=(-6, 6), options={"xatol": 1e-9}).fun
    assert model.objective_ == pytest.approx(free.objective_ + least, rel=1e-9)
    bounded = np.linalg.eigvalsh(matrices(model))
    assert bounded.max() <= ratio * bounded.min() * (1 + 1e-9)


@pytest.mark.parametrize("spectrum", [*RISING, *FALLING, Superquantile(1)], ids=repr)
@pytest.mark.parametrize(("kind", "reg_covar"), [("full", 1e-6), ("diag", 0.01)])
def test_the_objective_never_rises(spectrum, kind, reg_covar):
    model = mixture(spectrum=spectrum, covariance_type=kind, reg_covar=reg_covar)
    history = (
        model.set_params(n_init=1, tol=5e-5, max_iter=2000)
        .fit(IRIS)
        .history_["objective"]
    )
    assert np.diff(history).max() <= 0
    assert history[-1] == pytest.approx(model.objective_)


def test_one_risk_averse_gaussian_reaches_the_optimum():
    """Under the worst loss, it gives the least ellipse around the rows."""
    corners = np.array([[2, 1], [2, -1], [-2, 1], [-2, -1]])
    X = np.vstack([corners, np.random.default_rng(0).uniform(0, 1, (50, 2))])
    model = mixture(1, spectrum="worst", tol=1e-9).fit(X)
    optimum = -multivariate_normal([0, 0], np.diag([4, 1])).logpdf([2, 1])
    assert model.objective_ == pytest.approx(optimum, rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_long_parallel_clusters_amid_noise(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(300, 2)) * [8, 0.5] + np.outer(THREE, [0, 5])
    X = np.vstack([X, rng.uniform(-35, 35, (41, 2))]) @ [[0.8, 0.6], [-0.6, 0.8]]
    model = mixture(random_state=seed).fit(X)
    assert adjusted_rand_score(THREE, model.labels_[:300]) > 0.98
    assert model.inlier_mask_[:300].mean() > 0.98
    offsets = (X[300:] @ [[0.8, -0.6], [0.6, 0.8]])[:, None] - np.outer(
        range(3), [0, 5]
    )
    is_far = np.linalg.norm(offsets / [8, 0.5], axis=2).min(axis=1) > 8
    assert is_far.mean() > 0.5 and not model.inlier_mask_[300:][is_far].any()


def test_the_automatic_level_judges_a_row_by_its_own_cluster():
    rng = np.random.default_rng(0)
    tight, wide = rng.normal(0, 0.1, (200, 4)), rng.normal(50, 5, (200, 4))
    X = np.vstack([tight, wide, 4 * np.eye(4)])
    model = mixture(2, spectrum=AUTO, max_eigenvalue_ratio=None, n_init=2).fit(X)
    scores, kept = model.score_samples(X), model.inlier_mask_
    assert_array_equal(kept, np.arange(404) < 400)
    assert model.spectrum_.q == pytest.approx(kept.mean())
    assert_allclose(model.risk_weights_, kept / kept.sum())
    assert model.objective_ == pytest.approx(-scores[kept].mean())
    assert model.offset_ <= scores[kept].min()
    assert_array_equal(model.decision_function(X) >= 0, kept)
    assert_allclose(sorted(model.means_[:, 0]), [tight[:, 0].mean(), wide[:, 0].mean()])


@pytest.mark.parametrize("spectrum", [Truncated(0.7), "esrm", AUTO], ids=repr)
@pytest.mark.parametrize("container", [np.asarray, da.from_array])
def test_weights_are_repetition(spectrum, container):
    X, counts = clusters_with_outliers()[::2], np.arange(200) % 3
    model = mixture(spectrum=spectrum, n_init=2, tol=1e-3)
    weighted = clone(model).fit(container(X), sample_weight=counts)
    repeated = model.fit(np.repeat(X, counts, axis=0)[::-1])
    assert_allclose(weighted.covariances_, repeated.covariances_, atol=1e-8)
    assert_allclose(
        weighted.predict_proba(container(X)), model.predict_proba(X), atol=1e-8
    )
    assert weighted.score(X, sample_weight=counts) == pytest.approx(
        model.score(np.repeat(X, counts, axis=0))
    )


def test_many_rows_race_on_a_sample_and_finish_on_all():
    X, y = make_blobs(12_000, centers=[[0, 0], [12, 0], [0, 12]], random_state=0)
    model = mixture(spectrum="uniform").fit(X)
    expected = np.array([X[y == c].mean(axis=0) for c in range(3)])
    assert_allclose(model.means_[model.predict(expected)], expected, atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_float32_and_sampling(kind):
    double = mixture(covariance_type=kind, n_init=1).fit(IRIS + 0.001 * np.sin(IRIS))
    single = clone(double).fit((IRIS + 0.001 * np.sin(IRIS)).astype(np.float32))
    X, labels = single.sample(30_000)
    assert X.dtype == single.means_.dtype == single.covariances_.dtype == np.float32
    assert_allclose(single.covariances_, double.covariances_, atol=1e-5)
    assert_allclose(np.bincount(labels) / 30_000, single.weights_, atol=0.01)
    for c, covariance in enumerate(matrices(single)):
        assert_allclose(X[labels == c].mean(axis=0), single.means_[c], atol=0.02)
        assert_allclose(np.cov(X[labels == c].T), covariance, atol=0.02)


AWKWARD = {
    "constant column": lambda X: np.c_[X, np.full(len(X), 7.1)],
    "collinear, in large units": lambda X: np.c_[X, X.sum(axis=1)] * 1e8,
    "far from the origin": lambda X: X + 1e9,
    "tied": lambda X: np.repeat(X[::100], 100, axis=0),
    "a sentinel": lambda X: np.r_[X, np.full((5, 2), 1e200)],
}


@pytest.mark.parametrize("change", AWKWARD)
@pytest.mark.parametrize("ratio", [10, None])
@pytest.mark.parametrize("kind", ["full", "diag"])
def test_awkward_tables_give_the_clusters(change, ratio, kind):
    X = AWKWARD[change](clusters_with_outliers()[:300])
    model = mixture(covariance_type=kind, max_eigenvalue_ratio=ratio, n_init=5).fit(X)
    assert adjusted_rand_score(THREE, model.labels_[:300]) == 1
    assert np.isfinite(model.score_samples(X)).all()
    assert_allclose(model.predict_proba(X).sum(axis=1), 1)


@pytest.mark.parametrize("kind", KINDS)
def test_fewer_rows_than_features(kind):
    X, y = make_blobs(20, 40, random_state=0)
    assert adjusted_rand_score(y, mixture(covariance_type=kind).fit_predict(X)) == 1


@pytest.mark.parametrize("kind", KINDS)
def test_a_component_without_rows_warns(kind):
    X = np.repeat([[0.0, 1], [5, 2]], 10, axis=0)
    with pytest.warns(ConvergenceWarning, match=r"\(2\) found smaller than n_comp"):
        model = mixture(covariance_type=kind, reg_covar=1e-6).fit(X)
    assert_allclose(model.means_[model.labels_], X)
    assert np.isfinite(model.covariances_).all()
    assert model.weights_.sum() == pytest.approx(1)


def test_progress_and_the_limit_on_iterations(capsys):
    with pytest.warns(ConvergenceWarning, match="max_iter=2") as caught:
        model = mixture(spectrum="truncated", n_init=1, max_iter=2, verbose=1).fit(IRIS)
    assert caught[0].filename == __file__
    assert not model.converged_
    last = capsys.readouterr().out.splitlines()[-1]
    assert last == f"Stopped at iteration 2: objective {model.objective_:.10g}"


@pytest.mark.parametrize("spectrum", ["truncated", AUTO], ids=repr)
def test_a_pickle_names_no_private_module(spectrum):
    model = mixture(spectrum=spectrum, n_init=1).fit(IRIS)
    data = pickle.dumps(model)
    assert b"sklearn_lrisk.mixture" in data
    assert not re.search(rb"sklearn_lrisk[\w.]*\._", data)
    assert_array_equal(
        pickle.loads(data).score_samples(IRIS), model.score_samples(IRIS)
    )


def test_sparse_input_is_pointed_to_a_reduction():
    for call in mixture().fit, mixture(n_init=1).fit(IRIS).predict:
        with pytest.raises(TypeError, match="TruncatedSVD"):
            call(sparse.csr_array(IRIS))


@pytest.mark.parametrize(
    ("params", "X", "message"),
    [
        ({"n_components": 151}, IRIS, "n_samples=150 should be >= n_components=151"),
        ({"n_components": 0}, IRIS, "n_components must be"),
        ({"covariance_type": "round"}, IRIS, "covariance_type must be"),
        ({"max_eigenvalue_ratio": 0.5}, IRIS, "max_eigenvalue_ratio must be"),
        ({"reg_covar": -1}, IRIS, "reg_covar must be"),
        ({"reg_covar": 0}, np.ones((9, 2)), "Raise reg_covar"),
        ({}, IRIS * 1e200, "too large to square"),
        ({}, np.float32(IRIS * 1e30), "do not fit in float32"),
    ],
)
def test_rejects(params, X, message):
    model = mixture().set_params(**params)
    with pytest.raises(ValueError, match=message):
        model.fit(X)
    assert not hasattr(model, "means_")


@pytest.mark.parametrize("kind", ["full", "tied", "diag"])
def test_the_default_bound_does_not_reshape_clusters_in_unlike_units(kind):
    truth = np.arange(600) % 2
    X = np.random.default_rng(0).normal(np.outer(truth, [10, 0]), [1, 1000])
    model = mixture(2, covariance_type=kind)
    assert adjusted_rand_score(truth, model.fit_predict(X)) == 1


@pytest.mark.parametrize("kind", KINDS)
def test_given_means_and_the_criteria_are_those_of_gaussian_mixture(kind):
    X, _, means = make_blobs(
        300, center_box=(-30, 30), random_state=0, return_centers=True
    )
    options = {"covariance_type": kind, "means_init": means, "random_state": 0}
    model = mixture(spectrum="uniform", max_eigenvalue_ratio=None, **options).fit(X)
    peer = GaussianMixture(3, **options).fit(X)
    assert_allclose(model.means_, peer.means_, atol=1e-3)
    assert_allclose([model.bic(X), model.aic(X)], [peer.bic(X), peer.aic(X)], 1e-5)
    with pytest.raises(ValueError, match=r"\(means_init\), \(2, 2\), must be"):
        model.set_params(means_init=means[:2]).fit(X)


def test_the_decision_is_negative_for_trimmed_rows():
    model = mixture(spectrum="truncated").fit(IRIS)
    assert_array_equal(model.decision_function(IRIS) >= 0, model.inlier_mask_)
