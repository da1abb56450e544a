import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from sklearn.datasets import make_blobs
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from peak import traced
from problems import FALLING, RISING
from sklearn_lrisk import SpectralGaussianMixture, Truncated
from sklearn_lrisk._problem.design import chunks
from sklearn_lrisk.mixture import _setting

TRUTH = np.arange(300) % 3


def mixture(k=3, **params):
    params = {"covariance_type": "low_rank", "rank": 2, "random_state": 0} | params
    return SpectralGaussianMixture(k, **params)


def planes(seed=0):
    """Three clusters in 20 dimensions, each wide along two. The first 15 are noise."""
    rng = np.random.default_rng(seed)
    means, axes = rng.normal(0, 4, (3, 20)), rng.standard_normal((3, 2, 20))
    along = np.einsum("nr,nrd->nd", rng.standard_normal((300, 2)), axes[TRUTH])
    X = means[TRUTH] + along + 0.3 * rng.standard_normal((300, 20))
    X[:15] += rng.normal(0, 3, (15, 20))
    return X


@pytest.mark.filterwarnings("ignore:.*(did not converge|distinct|too few rows)")
@parametrize_with_checks([mixture(2, rank=12, n_init=2)])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_one_component_is_probabilistic_pca():
    X = planes()[15:]
    model = mixture(1, spectrum="uniform", rank=4, reg_covar=0, tol=1e-14).fit(X)
    peer, biased = PCA(4).fit(X), 1 - 1 / len(X)
    assert_allclose(model.covariances_[0], biased * peer.get_covariance(), atol=1e-4)
    assert_allclose(
        model.explained_variance_[0], biased * peer.explained_variance_, 1e-6
    )
    assert model.noise_variance_ == pytest.approx(biased * peer.noise_variance_)
    assert_allclose(np.abs(model.components_[0]), np.abs(peer.components_), atol=1e-4)


@pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 1e-9), (np.float32, 1e-3)])
def test_scores_and_samples_follow_its_covariances(dtype, rtol):
    X = planes().astype(dtype)
    model = pickle.loads(pickle.dumps(mixture().fit(X)))
    assert model.components_.dtype == model.covariances_.dtype == dtype
    parts = zip(model.weights_, model.means_, model.covariances_, strict=True)
    logs = [np.log(w) + multivariate_normal(m, c).logpdf(X) for w, m, c in parts]
    assert_allclose(model.score_samples(X), logsumexp(logs, axis=0), rtol, rtol)
    drawn, labels = model.sample(30_000)
    assert_allclose(np.cov(drawn[labels == 0].T), model.covariances_[0], 0.1, 0.2)


@pytest.mark.parametrize("spectrum", [*RISING, *FALLING], ids=repr)
def test_the_objective_never_rises(spectrum):
    model = mixture(spectrum=spectrum, n_init=1, tol=1e-6).fit(planes())
    assert (np.diff(model.history_["objective"]) <= 1e-9).all()


@pytest.mark.parametrize("spectrum", [Truncated(0.95), Truncated("auto")], ids=repr)
@pytest.mark.parametrize("container", [np.asarray, lambda X: da.from_array(X, 170)])
def test_finds_the_clusters_and_weights_are_repetition(spectrum, container):
    X, counts = planes(), 1 + np.arange(300) // 3 % 2
    model = mixture(spectrum=spectrum, n_init=2).fit(container(X), None, counts)
    assert adjusted_rand_score(TRUTH[15:], model.labels_[15:]) == 1
    assert model.inlier_mask_[:15].sum() <= 1 and model.inlier_mask_[15:].mean() > 0.98
    repeated = mixture(spectrum=spectrum, n_init=2).fit(X.repeat(counts, axis=0))
    assert_allclose(model.means_, repeated.means_, atol=1e-6)


def test_a_wide_cluster_beside_tight_ones_is_kept():
    X, y = make_blobs(900, 120, cluster_std=[1, 3, 6], random_state=1)
    noise = np.random.default_rng(0).uniform(-40, 40, (40, 120))
    model = SpectralGaussianMixture(3, random_state=0).fit(np.vstack([X, noise]))
    assert adjusted_rand_score(y, model.labels_[:900]) == 1
    assert_array_equal(model.inlier_mask_, np.arange(940) < 900)


def test_bytes_are_read_in_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_VALUES", 20_000)
    monkeypatch.setattr(_setting, "SAMPLE_SIZE", 100)
    X = make_blobs(4000, 200, centers=2, center_box=(20, 200), random_state=0)[0]
    X = X.astype(np.uint8)
    expected = mixture(2, means_init=X[:2]).fit(X.astype(np.float32))
    model, peak = traced(mixture(2, means_init=X[:2]).fit, X)
    assert peak < 2 * X.nbytes
    assert_allclose(model.means_, expected.means_, rtol=1e-5)
    assert_array_equal(model.predict(X), expected.labels_)


@pytest.mark.parametrize(
    "change",
    [
        lambda X: np.column_stack([X, np.zeros((300, 30))]),
        lambda X: X[:, :1],
        lambda X: X[TRUTH],
        lambda X: (X + 1e4 * np.eye(20)[TRUTH]).astype(np.float32),
        lambda X: X + 1e9,
        lambda X: np.vstack([X, np.full(20, 1e200)]),
    ],
    ids=["constant", "narrow", "copies", "far apart", "offset", "sentinel"],
)
def test_awkward_tables_give_the_clusters(change):
    X = np.random.default_rng(0).standard_normal((300, 20)) + 30 * TRUTH[:, None]
    model = mixture(rank=12).fit(change(X))
    assert adjusted_rand_score(TRUTH, model.labels_[:300]) == 1


def test_fewer_distinct_rows_than_components():
    with pytest.warns(ConvergenceWarning, match="distinct clusters"):
        assert_allclose(mixture().fit(np.ones((50, 60))).means_[0], 1)


def test_the_rank_is_cut_to_what_the_rows_hold():
    model = mixture(rank=50, spectrum="uniform").fit(planes()[15:69])
    assert model.components_.shape == (3, 2, 20)
    assert not hasattr(
        model.set_params(covariance_type="diag").fit(planes()), "components_"
    )
