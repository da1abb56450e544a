import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score

from problems import CENTERS, clusters_with_outliers
from references import sorted_weights
from sklearn_lrisk import LowerExtremile, SpectralKMeans, Truncated, Uniform
from sklearn_lrisk.solvers import SGD


def assert_finds_the_clusters(model):
    test = clusters_with_outliers(seed=100)[:300]
    assert adjusted_rand_score(np.repeat(range(3), 100), model.predict(test)) == 1


@pytest.mark.parametrize("spectrum", [Truncated(0.75), LowerExtremile(5)], ids=repr)
@pytest.mark.parametrize(
    "options", [{}, {"solver": "sgd"}, {"solver": SGD(1.0), "init": np.zeros((3, 2))}]
)
def test_the_papers_synthetic_task(spectrum, options):
    for seed in range(3 if options else 10):
        model = SpectralKMeans(3, spectrum=spectrum, random_state=seed, **options)
        assert_finds_the_clusters(model.fit(clusters_with_outliers(seed)))


def test_restarts_on_a_sample_of_many_rows():
    X = np.vstack([clusters_with_outliers(seed) for seed in range(30)])
    model = SpectralKMeans(3, spectrum=Truncated(0.75), random_state=0)
    assert_finds_the_clusters(model.fit(X))


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_uniform_is_k_means(container, dtype):
    rng = np.random.default_rng(0)
    X = load_digits().data
    X = (X * rng.uniform(0.9, 1.1, X.shape)).astype(dtype)
    options, weights = {"init": X[:10], "tol": 0}, rng.random(len(X))
    peer = KMeans(10, **options).fit(X, sample_weight=weights)
    model = SpectralKMeans(10, spectrum=Uniform(), **options)
    assert_array_equal(
        model.fit_predict(container(X), sample_weight=weights), peer.labels_
    )
    distances, tol = model.transform(container(X)), 1e4 * float(np.finfo(dtype).eps)
    assert model.cluster_centers_.dtype == distances.dtype == dtype
    assert_allclose(model.cluster_centers_, peer.cluster_centers_, atol=tol)
    assert_allclose(distances, peer.transform(X), atol=tol)
    assert model.inertia_ == pytest.approx(peer.inertia_, rel=tol)
    assert model.score(container(X)) == pytest.approx(peer.score(X), rel=tol)
    assert model.offset_ == -np.inf
    assert model.inlier_mask_.all()


def test_outliers_are_visible():
    X = clusters_with_outliers()
    model = SpectralKMeans(3, spectrum=Truncated(0.75), random_state=0).fit(X)
    distances = cdist(X, model.cluster_centers_, "sqeuclidean")
    losses = distances.min(axis=1)
    assert_array_equal(model.labels_, distances.argmin(axis=1))
    assert_allclose(model.score_samples(X), -losses)
    assert_allclose(model.risk_weights_, sorted_weights(losses, model.spectrum))
    assert_array_equal(model.inlier_mask_, model.risk_weights_ > 0)
    assert_array_equal(model.inlier_mask_, model.score_samples(X) >= model.offset_)
    assert model.offset_ == pytest.approx(-np.sort(losses)[299])
    assert model.inertia_ == pytest.approx(losses.sum())
    assert model.objective_ == pytest.approx(np.sort(losses)[:300].mean())
    assert model.score(X) == pytest.approx(
        -losses.clip(0, 27 * np.sort(losses)[199]).sum()
    )


@pytest.mark.parametrize("solver", ["lloyd", "sgd"])
@pytest.mark.parametrize(("offset", "outlier"), [(1e9, 0), (0, 1e10), (0, 1e100)])
def test_far_values_cost_no_digits(solver, offset, outlier):
    X = clusters_with_outliers() + offset
    X[-5:] += outlier
    model = SpectralKMeans(3, spectrum=Truncated(0.75), solver=solver, random_state=0)
    centers = model.fit(X).cluster_centers_ - offset
    assert cdist(CENTERS, centers).min(axis=1).max() < 0.15


@pytest.mark.parametrize(
    "init", ["k-means++", "random", lambda X, k, random_state: X[[0, 100, 200]]]
)
def test_other_starts(init):
    model = SpectralKMeans(3, init=init, n_init=10, random_state=0)
    assert_finds_the_clusters(model.fit(clusters_with_outliers()[:300]))


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("dtype", "far", "unit"),
    [
        (np.float32, 2e4, 1),
        (np.float32, 2e4, 1e-30),
        (np.float32, 2e4, 1e20),
        (float, 1e10, 1),
    ],
)
def test_each_row_gets_its_truly_nearest_centre(container, dtype, far, unit):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((600, 6)) * (rng.random((600, 6)) < 0.5)
    X[::2, :2] += far
    X = (X * unit).astype(dtype)
    model = SpectralKMeans(12, spectrum="uniform", init=X[:12]).fit(container(X))
    distances = cdist(X, model.cluster_centers_)
    assert_array_equal(model.labels_, distances.argmin(axis=1))
    assert_array_equal(model.predict(container(X)), model.labels_)
    assert_allclose(model.transform(container(X)), distances, rtol=1e-6)


@pytest.mark.parametrize("spectrum", ["uniform", "esrm"])
def test_finds_a_small_far_cluster_that_a_uniform_sample_misses(spectrum):
    X = np.random.default_rng(0).standard_normal((200_000, 2))
    X[:100_000, 0] += 1e5
    X[-3:] += 4000
    model = SpectralKMeans(3, spectrum=spectrum, n_init=2, random_state=0).fit(X)
    assert sorted(np.bincount(model.labels_)) == [3, 99_997, 100_000]


def test_rows_that_lie_on_their_centres_are_inliers():
    X = np.repeat([[0.1, 0.7], [1 / 3, 5.3], [9.9, 0.3]], [33, 47, 21], axis=0)
    model = SpectralKMeans(3, spectrum=Truncated(0.85), init=X[[0, 40, 90]]).fit(X)
    assert model.inlier_mask_.all()


def test_feature_names_and_frames():
    frame = pd.DataFrame(clusters_with_outliers(), columns=["a", "b"])
    model = SpectralKMeans(2, random_state=0).set_output(transform="pandas")
    columns = model.fit_transform(frame).columns.tolist()
    assert columns == ["spectralkmeans0", "spectralkmeans1"]


@pytest.mark.parametrize("solver", ["lloyd", "sgd"])
def test_too_few_distinct_rows_warn(solver):
    with pytest.warns(ConvergenceWarning, match=r"distinct clusters \(2\)") as caught:
        model = SpectralKMeans(3, solver=solver).fit([[0], [0], [1], [1]])
    assert caught[0].filename == __file__
    assert model.inertia_ == pytest.approx(0)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"n_clusters": 401}, "n_samples=400 should be >= n_clusters=401"),
        ({"n_clusters": 0}, "n_clusters must be"),
        ({"init": "farthest"}, "init must be"),
        ({"init": np.zeros((2, 2))}, "shape of the initial centers"),
        ({"init": np.full((8, 2), np.nan)}, "init contains NaN"),
        ({"solver": "newton"}, "solver of k-means"),
        ({"solver": SGD(average=True)}, "average"),
        ({"solver": SGD(1000.0), "spectrum": "uniform"}, "diverged"),
    ],
)
def test_rejects(params, message):
    with pytest.raises(ValueError, match=message):
        SpectralKMeans(random_state=0, **params).fit(clusters_with_outliers())
