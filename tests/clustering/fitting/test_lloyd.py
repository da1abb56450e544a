import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import cdist

from problems import CENTERS, FALLING, RISING, clusters_with_outliers
from references import cvxpy_risk, sorted_weights
from sklearn_lrisk import Extremile, SpectralKMeans, Superquantile, Truncated


@pytest.mark.parametrize("spectrum", FALLING, ids=repr)
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_follows_a_numpy_transcription(spectrum, container):
    X = np.random.default_rng(0).standard_normal((6000, 20))
    centers = X[:5] / 2
    model = SpectralKMeans(5, spectrum=spectrum, init=centers, max_iter=30, tol=0)
    for _ in range(model.fit(container(X)).n_iter_):
        distances = cdist(X, centers, "sqeuclidean")
        weights = sorted_weights(distances.min(axis=1), spectrum)
        pulls = weights[:, None] * np.eye(5)[distances.argmin(axis=1)]
        centers = pulls.T @ X / pulls.sum(axis=0)[:, None]
    assert_allclose(model.cluster_centers_, centers, atol=1e-10)


@pytest.mark.parametrize("spectrum", [*RISING, *FALLING, Superquantile(0.99)], ids=repr)
def test_the_objective_never_rises(spectrum):
    X = clusters_with_outliers()
    for seed in range(5):
        model = SpectralKMeans(4, spectrum=spectrum, init="random", n_init=1, tol=1e-8)
        history = model.set_params(random_state=seed).fit(X).history_["objective"]
        assert np.diff(history).max(initial=0) <= 1e-14 * history[0]


@pytest.mark.parametrize("spectrum", [Extremile(5), Superquantile(0.9)], ids=repr)
def test_one_risk_averse_centre_reaches_the_convex_optimum(spectrum):
    X = np.random.default_rng(0).exponential(size=(40, 2))
    center, bounds = cp.Variable(2), cp.Variable(40)
    losses = cp.hstack([cp.sum_squares(center - row) for row in X])
    risk = cvxpy_risk(bounds, spectrum.weights(40))
    optimum = cp.Problem(cp.Minimize(risk), [bounds >= losses]).solve(cp.CLARABEL)
    model = SpectralKMeans(1, spectrum=spectrum, tol=1e-10, random_state=0).fit(X)
    assert model.objective_ == pytest.approx(optimum, rel=1e-5)


def test_an_empty_cluster_is_reseeded_among_the_inliers():
    X = np.vstack([clusters_with_outliers()[:300], [[100, 100]]])
    init = [[-3, 0], [0, 1], [-1000, 0]]
    model = SpectralKMeans(3, spectrum=Truncated(0.9), init=init).fit(X)
    assert cdist(model.cluster_centers_, CENTERS).min(axis=1).max() < 1
    assert len(set(model.labels_)) == 3
