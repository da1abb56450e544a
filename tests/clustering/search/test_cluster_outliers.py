"""``Truncated("auto")`` in k-means and in the mixture, which share their rule."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import chi2
from sklearn.covariance import MinCovDet
from sklearn.datasets import load_iris, make_blobs
from sklearn.metrics import adjusted_rand_score

from sklearn_lrisk import SpectralGaussianMixture, SpectralKMeans, Truncated

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(
    params=[SpectralKMeans, partial(SpectralGaussianMixture, n_init=2)],
    ids=["k-means", "mixture"],
)
def make(request):
    return partial(request.param, random_state=0)


def with_noise(X, count, low, high):
    return np.vstack(
        [X, np.random.default_rng(1).uniform(low, high, (count, X.shape[1]))]
    )


@pytest.mark.parametrize(
    ("sizes", "widths", "d", "n_outliers"),
    [
        ([200, 200, 200], [1, 1, 4], 8, 0),
        ([200, 200, 200], [0.3, 1, 4], 20, 60),
        ([300, 300, 40], [1, 1, 5], 8, 30),
    ],
)
def test_a_wider_cluster_is_kept(make, sizes, widths, d, n_outliers):
    X, y = make_blobs(
        sizes, centers=40 * np.eye(3, d), cluster_std=widths, random_state=0
    )
    model, n = make(3).fit(with_noise(X, n_outliers, -80, 120)), len(y)
    assert adjusted_rand_score(y, model.labels_[:n]) == 1
    assert model.inlier_mask_[:n][y == 2].mean() > 0.97
    assert not model.inlier_mask_[n:].any()


@pytest.mark.parametrize(("count", "low"), [(5, 30), (18, 30), (50, -90)])
def test_outliers_beside_clusters_of_tied_rows(make, count, low):
    y = np.repeat(range(3), 40)
    model = make(3).fit(
        with_noise(np.array([[0.1, 0], [5, 0.3], [0, 5]])[y], count, low, 90)
    )
    assert adjusted_rand_score(y, model.labels_[:120]) == 1
    assert_array_equal(model.inlier_mask_, np.arange(120 + count) < 120)


@pytest.mark.parametrize("column", [2, slice(None)])
def test_sentinels_take_no_cluster_that_other_rows_need(make, column):
    X, _ = load_iris(return_X_y=True)
    sentinels = X[:6].copy()
    sentinels[:, column] = -999
    clean, model = make(3).fit(X), make(3).fit(np.vstack([X, sentinels]))
    assert not model.inlier_mask_[150:].any()
    assert adjusted_rand_score(clean.labels_, model.labels_[:150]) > 0.9


def test_a_small_remote_cluster_is_kept_if_no_other_rows_need_one(make):
    X, y = make_blobs(
        [400, 300, 40], centers=[[0, 0], [9, 0], [500, 0]], random_state=0
    )
    model = make(3).fit(X)
    assert adjusted_rand_score(y, model.labels_) == 1
    assert model.inlier_mask_.mean() > 0.99


def test_a_small_cluster_amid_noise_keeps_its_centre(make):
    centers = [[0, 0], [25, 0], [0, 25], [25, 25]]
    X, y = make_blobs([700, 250, 80, 30], centers=centers, random_state=0)
    model = make(4).fit(with_noise(X, 120, -40, 65))
    assert adjusted_rand_score(y, model.labels_[: len(y)]) == 1
    assert model.spectrum_.q == pytest.approx(0.9, abs=0.01)


def test_a_mixture_finds_a_small_cluster_that_every_level_misses():
    X, y = make_blobs([1000, 300, 50], centers=15 * np.eye(3), random_state=0)
    noise = np.random.default_rng(0).normal(0, 25, (150, 3))
    model = SpectralGaussianMixture(3, spectrum=Truncated("auto"), random_state=0)
    labels = model.fit(np.vstack([X, noise])).labels_
    assert adjusted_rand_score(y, labels[: len(y)]) > 0.99


@pytest.mark.parametrize(("n_blobs", "k"), [(3, 2), (6, 3), (9, 7)])
@pytest.mark.parametrize("d", [2, 10, 120])
def test_too_few_clusters_merge_the_blobs_and_trim_none(make, n_blobs, k, d):
    X = make_blobs([100] * n_blobs, d, center_box=(-30, 30), random_state=0)[0]
    assert make(k).fit(X).inlier_mask_.mean() > 0.99


@pytest.mark.parametrize("d", [2, 10])
def test_one_component_finds_what_the_minimum_covariance_determinant_does(d):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, d))
    X[:80] += 7 / np.sqrt(d)
    X = X @ rng.standard_normal((d, d))
    options = {"max_eigenvalue_ratio": None, "random_state": 0}
    model = SpectralGaussianMixture(spectrum=Truncated("auto"), **options).fit(X)
    theirs = MinCovDet(random_state=0).fit(X).dist_ < chi2.ppf(0.999, d)
    assert (model.inlier_mask_ == theirs).mean() > 0.98


@pytest.mark.parametrize("make", [SpectralKMeans, SpectralGaussianMixture])
def test_a_clean_fit_still_rejects_far_rows(make):
    X = np.random.default_rng(0).uniform(size=(300, 2))
    model = make(1, spectrum=Truncated("auto"), random_state=0).fit(X)
    assert model.inlier_mask_.all()
    assert model.offset_ <= model.score_samples(X).min()
    assert model.decision_function([[0.5, 2.5]]) < 0
