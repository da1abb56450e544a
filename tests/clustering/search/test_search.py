"""The one search, on drawn tables whose truth is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from scipy.stats import multivariate_t
from sklearn.cluster import KMeans
from sklearn.datasets import load_breast_cancer, load_wine, make_blobs
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import scale

from sklearn_lrisk import SpectralGaussianMixture, SpectralKMeans
from sklearn_lrisk._kernels.students import expect

both = pytest.mark.parametrize("kind", [SpectralKMeans, SpectralGaussianMixture])


def drawn(seed):
    """Return round clusters of any sizes and widths, and a twentieth of far rows."""
    rng = np.random.default_rng(seed)
    k, d = rng.integers(2, 7), rng.choice([2, 5, 12])
    widths, sizes = np.exp(rng.uniform(0, 3, k)), rng.integers(60, 300, k)
    axes = np.eye(d)[np.arange(k) % d]
    centers = np.cumsum(10 * (widths + np.roll(widths, 1))[:, None] * axes, axis=0)
    X, y = make_blobs(sizes, centers=centers, cluster_std=widths, random_state=seed)
    far = rng.normal(size=(len(y) // 20, d))
    far *= (
        np.ptp(X)
        * rng.uniform(3, 30, (len(far), 1))
        / np.linalg.norm(far, axis=1)[:, None]
    )
    return np.vstack([X, far]), y


@both
@pytest.mark.parametrize("is_told", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_clusters_of_unlike_sizes_and_widths(kind, is_told, seed):
    X, y = drawn(seed)
    model = kind(y.max() + 1 if is_told else "auto", random_state=0).fit(X)
    assert adjusted_rand_score(y, model.labels_[: len(y)]) > 0.99
    assert (model.inlier_mask_ == (np.arange(len(X)) < len(y))).mean() > 0.99
    assert_array_equal(model.decision_function(X) >= 0, model.inlier_mask_)


@both
def test_the_smaller_of_two_clusters_is_not_trimmed(kind):
    rng = np.random.default_rng(0)
    y = rng.random(1000) < 0.3
    model = kind("auto", random_state=0).fit(rng.normal(6 * y)[:, None])
    assert adjusted_rand_score(y, model.labels_) > 0.97 and model.inlier_mask_.all()


def test_a_repeated_column_changes_nothing():
    X, y = make_blobs(600, 3, centers=3, random_state=1)
    model = SpectralGaussianMixture("auto", random_state=0)
    assert adjusted_rand_score(y, model.fit_predict(np.c_[X, 1.8 * X[:, 0] + 32])) == 1


@both
def test_copies_of_a_few_rows_are_a_cluster_each(kind):
    y = np.arange(500) % 5
    X = 9 * np.random.default_rng(1).normal(size=(5, 3))[y]
    assert adjusted_rand_score(y, kind("auto", random_state=0).fit_predict(X)) == 1


@both
@pytest.mark.parametrize(("n", "d"), [(60, 2), (100, 10), (500, 50), (200, 150)])
def test_new_rows_of_the_same_clusters_pass(kind, n, d):
    X = make_blobs(n + 2000, d, centers=2, random_state=0)[0]
    model = kind(2, random_state=0).fit(X[:n])
    assert np.mean(model.decision_function(X[n:]) < 0) < 1 / n
    assert (model.decision_function(X[n:] + 100) < 0).all()


@both
@pytest.mark.parametrize("n", [400, 7000])
def test_the_order_of_the_rows_does_not_matter(kind, n):
    X = np.random.default_rng(0).lognormal(size=(n, 3))
    one, other = (kind(4, random_state=0).fit(rows) for rows in (X, X[::-1]))
    assert_array_equal(one.labels_, other.labels_[::-1])
    assert_array_equal(one.inlier_mask_, other.inlier_mask_[::-1])


@pytest.mark.parametrize("load", [load_wine, load_breast_cancer])
@pytest.mark.parametrize("k", [3, 8])
def test_k_means_has_the_inertia_of_ten_starts(load, k):
    X = scale(load().data)
    model = SpectralKMeans(k, random_state=0).fit(X)
    peer = KMeans(k, n_init=10, random_state=0).fit(X[model.inlier_mask_])
    assert model.objective_ * model.inlier_mask_.sum() < 1.01 * peer.inertia_


def test_a_few_telling_columns_among_many_idle_and_skewed_ones():
    rng, y = np.random.default_rng(0), np.arange(240) % 3
    X = np.c_[rng.normal(size=(240, 70)), rng.lognormal(0, 1.5, (240, 10))]
    X[:, :2] += 10 * y[:, None]
    model = SpectralGaussianMixture(3, random_state=0)
    assert adjusted_rand_score(y, model.fit_predict(X)) > 0.95


def test_the_expectation_step_is_that_of_scipys_t():
    x, means = np.linspace(-9, 9, 100), np.array([-1.0, 2.0, 0.0])
    variances, freedoms = np.array([1, 0.5, 30]), np.array([10, 10, 1])
    parts = zip([0.5, 0.3, 0.2], means, variances, freedoms, strict=True)
    ts = [(share, multivariate_t(m, v, df=f)) for share, m, v, f in parts]
    logs = np.array([np.log(share) + t.logpdf(x[:, None]) for share, t in ts])
    peaks = np.array([np.log(share) + t.logpdf(t.loc) for share, t in ts])
    forms = np.c_[means**2, -2 * means, np.ones(3)] / (variances * freedoms)[:, None]
    terms, forms = np.c_[np.ones(100), x, x**2], forms + np.eye(3)[0]
    labels, odds, (counts, *_), total = expect(
        terms, np.ones(100), forms, peaks, 1, 10, 1
    )
    assert_array_equal(labels, logs[:2].argmax(axis=0))
    assert_allclose(odds, logs[2] - logs[:2].max(axis=0))
    assert total == pytest.approx(logs.max(axis=0).sum())
    assert_allclose(counts, softmax(logs, axis=0).sum(axis=1), atol=0.1)
