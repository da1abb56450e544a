"""Clusters that bend, and rows that share a fault."""

import pickle
from functools import cache

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits, make_blobs
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import normalize

from sklearn_lrisk import ESRM, SpectralGaussianMixture, Truncated
from sklearn_lrisk._clustering.graph import neighbours
from sklearn_lrisk._clustering.graph.communities import Tree, communities

FAULTS = {
    "noise": lambda X, rng: rng.integers(256, size=X.shape),
    "inverted": lambda X, rng: 255 - X,
    "shuffled": lambda X, rng: rng.permuted(X, axis=1),
    "blank": lambda X, rng: 0 * X,
    "erased": lambda X, rng: X * (np.arange(X.shape[1]) < X.shape[1] // 2),
}


def waves(seed=0, n=1500):
    """Bytes of three frequencies in any phase: rings that k-means cuts across.

    The first 200 have each of the faults in turn.
    """
    rng, y = np.random.default_rng(seed), np.arange(n) % 3
    angles = np.outer(y + 2, np.arange(120)) / 120 + rng.random((n, 1))
    X = 150 * np.sin(2 * np.pi * angles) + rng.normal(20, 8, (n, 120))
    X = X.clip(0, 255).astype(np.uint8)
    for j, fault in enumerate(FAULTS.values()):
        X[40 * j : 40 * j + 40] = fault(X[40 * j : 40 * j + 40], rng)
    return X, y


def mixture(k=3, **params):
    return SpectralGaussianMixture(k, random_state=0, **params)


@cache
def fitted():
    return mixture().fit(waves()[0].astype(float))


def test_follows_the_rings_and_recognises_new_faults():
    model = pickle.loads(pickle.dumps(fitted()))
    X, y = waves(1)
    assert adjusted_rand_score(y, KMeans(3, random_state=0).fit_predict(X)) < 0.3
    assert adjusted_rand_score(y[200:], model.predict(X)[200:]) == 1
    for inliers in model.inlier_mask_, model.decision_function(X) >= 0:
        assert not inliers[:200].any() and inliers[200:].mean() > 0.97
    assert_array_equal(model.decision_function(waves()[0]) >= 0, model.inlier_mask_)
    assert set(model.piece_clusters_) == {-1, 0, 1, 2}
    assert not model.piece_means_[model.piece_clusters_ < 0][0].any()


def test_the_number_of_thin_rings():
    assert mixture("auto").fit(waves()[0]).n_components_ == 3


def test_the_count_stops_where_clusters_first_share_many_links():
    # In two even blocks, finer cuts come ever nearer to the links by chance.
    links = np.kron(np.eye(2), np.ones((30, 30))) + 0.02 + 30 * np.eye(60)
    assert Tree(links).number() == 2


def test_a_fault_changes_the_decision_but_not_the_density():
    model, X = fitted(), waves(1)[0].astype(float)
    blank, dark = np.zeros((1, 120)), np.full((1, 120), 0.1)
    assert model.score_samples(blank) == pytest.approx(
        model.score_samples(dark), rel=0.02
    )
    assert model.decision_function(blank) < 0 < np.median(model.decision_function(X))


@pytest.mark.parametrize(
    "change",
    [
        lambda X, rng: X + rng.normal(0, 0.05, X.shape),
        lambda X, rng: np.vstack([X, 1e6 * rng.random((20, 64))]),
        lambda X, rng: np.vstack([X, X + rng.integers(-1, 2, X.shape)]).clip(0, 16),
    ],
    ids=["faint noise", "wild images", "twice the rows"],
)
def test_digits_in_other_forms_keep_their_clusters(change):
    X, y = load_digits(return_X_y=True)
    model = mixture(10).fit(change(X, np.random.default_rng(0)))
    assert adjusted_rand_score(y, model.labels_[: len(y)]) > 0.8
    assert model.inlier_mask_[: len(y)].mean() > 0.96


def test_scores_and_samples_follow_the_pieces():
    model, X = fitted(), waves(1)[0][200:260].astype(float)
    X, logs = X[model.decision_function(X) >= 0], []
    for j in np.flatnonzero(model.piece_clusters_ >= 0):
        axes, noise = model.components_[j], model.noise_variance_
        matrix = axes.T * (model.explained_variance_[j] - noise) @ axes
        matrix = (matrix + noise * np.eye(120)) * np.outer(model.scale_, model.scale_)
        density = multivariate_normal(model.piece_means_[j], matrix)
        logs.append(np.log(model.piece_weights_[j]) + density.logpdf(X))
    assert_allclose(model.score_samples(X), logsumexp(logs, axis=0))
    members = np.eye(3)[model.piece_clusters_[: len(logs)]]
    assert_allclose(model.predict_proba(X), softmax(logs, 0).T @ members, atol=1e-9)
    drawn, labels = model.sample(120_000)
    assert_allclose(np.bincount(labels) / 120_000, model.weights_, atol=0.01)
    assert_allclose(drawn[labels == 1].mean(axis=0), model.means_[1], atol=2)
    assert_allclose(np.cov(drawn[labels == 1].T), model.covariances_[1], atol=120)


@pytest.mark.parametrize(
    "change",
    [np.asarray, lambda X: da.from_array(X, (400, 120)), lambda X: X / 255 - 3],
    ids=["bytes", "dask", "another unit"],
)
def test_other_forms_give_the_same_clusters(change):
    model = mixture().fit(change(waves()[0]))
    assert adjusted_rand_score(fitted().labels_[200:], model.labels_[200:]) == 1
    assert (model.inlier_mask_ != fitted().inlier_mask_).mean() < 0.01


def test_weights_are_repetition_in_any_order():
    X, counts = waves()[0].astype(float), np.arange(1500) % 4
    counts[700] = 500
    model = mixture().fit(X, sample_weight=counts)
    repeated = mixture().fit(X.repeat(counts, axis=0)[::-1])
    assert_allclose(model.piece_means_, repeated.piece_means_, atol=1e-6)
    assert model.inlier_mask_[200:].mean() > 0.97


@pytest.mark.parametrize("spectrum", [Truncated(0.8), "uniform", ESRM(1)], ids=repr)
def test_a_given_spectrum(spectrum):
    X, y = load_digits(return_X_y=True)
    model = mixture(10, spectrum=spectrum).fit(X)
    assert adjusted_rand_score(y, model.labels_) > 0.8
    assert (np.diff(model.history_["objective"]) <= 1e-9).all()
    kept = getattr(spectrum, "q", 1)
    assert model.inlier_mask_.mean() == pytest.approx(kept, abs=1e-3)


def test_digits_with_shuffled_ones_among_them():
    X, y = load_digits(return_X_y=True)
    X[:100] = np.random.default_rng(0).permuted(X[:100], axis=1)
    model = mixture(10).fit(X)
    assert adjusted_rand_score(y[100:], model.labels_[100:]) > 0.8
    assert not model.inlier_mask_[:100].any() and model.inlier_mask_[100:].mean() > 0.97


@pytest.mark.parametrize("digits", [[1, 2, 3], [0, 3, 5, 6, 7], range(10)])
def test_finds_the_number(digits):
    X, y = load_digits(return_X_y=True)
    model = mixture("auto", covariance_type="low_rank").fit(X[np.isin(y, digits)])
    assert abs(model.n_components_ - len(digits)) <= 1


@pytest.mark.parametrize("most", [3, 8])
def test_n_pieces_is_a_limit(most):
    model = mixture(n_pieces=most).fit(waves()[0])
    assert len(model.components_) == most
    assert not model.inlier_mask_[:200].any()


@pytest.mark.parametrize("k", [3, "auto"])
def test_too_few_pieces(k):
    with pytest.raises(ValueError, match="n_pieces"):
        mixture(k, n_pieces=2).fit(load_digits().data)


@pytest.mark.parametrize(
    ("sizes", "k"), [([700, 300, 25], 3), ([100] * 9, 3), ([9] * 4, 4)]
)
def test_blobs_stay_whole_and_are_one_piece_each(sizes, k):
    X, y = make_blobs(sizes, 120, random_state=0)
    model = mixture(k).fit(X)
    assert len(set(zip(y, model.labels_, strict=True))) == len(sizes)
    assert len(set(model.labels_)) == len(model.piece_means_) == k


def test_the_search_of_nearby_cells_finds_the_neighbours(monkeypatch):
    monkeypatch.setattr(neighbours, "_CELL_SIZE", 50)
    points = np.random.default_rng(0).standard_normal((3000, 5), np.float32)
    found = neighbours._nearest(normalize(points))
    exact = NearestNeighbors(n_neighbors=15).fit(normalize(points)).kneighbors()[1]
    assert (found == exact).mean() > 0.99


def test_louvain_finds_planted_communities():
    rng, y = np.random.default_rng(0), np.arange(400) % 8
    links = rng.random((400, 400)) < np.where(y == y[:, None], 0.2, 0.005)
    graph = sparse.csr_array((links | links.T).astype(np.float32))
    assert adjusted_rand_score(y, communities(graph, rng, 1)) == 1
