import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import make_blobs
from sklearn.linear_model import Ridge
from sklearn.metrics import adjusted_rand_score

from problems import assert_no_stream, clusters_with_outliers, linear_data
from sklearn_lrisk import (
    SpectralKMeans,
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    Truncated,
    make_risk_scorer,
    spectral_risk,
)

AUTO = Truncated("auto")
REGRESSOR = SpectralRiskRegressor(AUTO, random_state=0)
K_MEANS = SpectralKMeans(3, spectrum=AUTO, random_state=0)


@pytest.mark.parametrize(
    ("share", "where"), [(0, "y"), (0.1, "y"), (0.3, "y"), (0.3, "X")]
)
def test_regression_is_as_good_as_a_fit_of_the_clean_rows(share, where):
    figures = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X, clean = rng.standard_normal((200, 5)), np.arange(200) >= 200 * share
        y = X.sum(axis=1) * 0.7 + rng.standard_normal(200)
        (X if where == "X" else y)[~clean] += 15
        model, oracle = clone(REGRESSOR).fit(X, y), Ridge().fit(X[clean], y[clean])
        assert not model.inlier_mask_[~clean].any()
        errors = (np.sum((fit.coef_ - 0.7) ** 2) for fit in (model, oracle))
        figures.append([*errors, model.inlier_mask_[clean].mean(), model.scale_])
    ours, oracles, kept, scale = np.mean(figures, axis=0)
    assert ours <= 1.15 * oracles
    assert kept >= 0.99
    assert scale == pytest.approx(1, rel=0.05)


def spoilt_regression():
    X, y = linear_data("squared", n=400)
    return X, y + 30 * (np.arange(400) % 5 == 0)


tasks = pytest.mark.parametrize(
    ("model", "X", "y"),
    [
        (REGRESSOR, *spoilt_regression()),
        (K_MEANS, clusters_with_outliers(), np.zeros(400)),
    ],
    ids=["regression", "k-means"],
)


@tasks
def test_the_result_is_an_ordinary_trimmed_fit(model, X, y):
    found = clone(model).fit(X, y)
    given = clone(model).set_params(spectrum=found.spectrum_).fit(X, y)
    assert found.spectrum == AUTO
    assert found.spectrum_.q == pytest.approx(found.inlier_mask_.mean())
    assert found.objective_ == pytest.approx(given.objective_)
    assert found.score(X, y) == pytest.approx(given.score(X, y))
    found.set_params(spectrum=found.spectrum_).partial_fit(X, y)
    assert found.objective_ == pytest.approx(given.objective_, rel=0.05)


@tasks
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, da.from_array])
def test_weights_are_repetition_for_any_input(model, X, y, container):
    counts = np.arange(400) % 3
    rows = np.repeat(np.arange(400), counts)
    weighted = clone(model).fit(container(X), y, counts)
    repeated = clone(model).fit(X[rows], y[rows])
    assert_array_equal(weighted.inlier_mask_[rows], repeated.inlier_mask_)
    assert weighted.objective_ == pytest.approx(repeated.objective_)


TARGETS = {
    "exact": lambda X, rng: X @ [0.3, 1.7] + 0.1,
    "constant": lambda X, rng: np.full(len(X), 0.1),
    "binary": lambda X, rng: rng.random(len(X)) < 0.2,
    "ratings": lambda X, rng: rng.choice([2, 3, 4], len(X), p=[0.15, 0.7, 0.15]),
    "mostly 0": lambda X, rng: rng.normal(size=len(X)) * (rng.random(len(X)) < 0.4),
    "rounded": lambda X, rng: np.round(X[:, 0]) + np.round(rng.normal(0, 0.4, len(X))),
}


@pytest.mark.filterwarnings("ignore:.*can be fitted exactly")
@pytest.mark.parametrize("kind", TARGETS)
@pytest.mark.parametrize("alpha", [0, 1])
def test_ties_and_exact_fits_flag_no_clean_rows(kind, alpha):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 2))
    X = np.round(X) if kind == "rounded" else X
    y = TARGETS[kind](X, rng).astype(float)
    y[:15] += 0 if kind == "constant" else rng.uniform(50, 100, 15)
    inliers = clone(REGRESSOR).set_params(alpha=alpha).fit(X, y).inlier_mask_
    assert inliers[15:].mean() > 0.98
    assert inliers[:15].any() == (kind == "constant")


@pytest.mark.parametrize("copies", [1, 40])
def test_tiny_tables_flag_few_clean_rows(copies):
    kept = []
    for seed in range(10):
        X, y = (
            np.repeat(a, copies, axis=0) for a in linear_data("squared", 12, 2, seed)
        )
        kept.append(clone(REGRESSOR).fit(X, y).inlier_mask_.mean())
    assert np.mean(kept) > 0.95


def test_too_few_rows_for_a_scale():
    X, y = linear_data("squared", n=12, d=8)
    with pytest.warns(UserWarning, match="too few rows.*8 features"):
        model = clone(REGRESSOR).fit(X, y)
    assert_allclose(model.coef_, Ridge((8 / 12) ** 3).fit(X, y).coef_)
    assert np.isnan(model.scale_)
    assert clone(K_MEANS).fit(X[:5]).inlier_mask_.all()


def unequal_clusters(seed):
    centers = [[0, 0], [9, 0], [0, 9], [9, 9]]
    return make_blobs([2500, 500, 150, 50], centers=centers, random_state=seed)


def papers_task(seed):
    return clusters_with_outliers(seed), np.repeat([0, 1, 2, -1], 100)


def scattered_noise(seed):
    X, labels = make_blobs(600, 30, centers=4, random_state=seed)
    noise = np.random.default_rng(seed).uniform(-15, 15, (200, 30))
    return np.vstack([X, noise]), np.r_[labels, [-1] * 200]


@pytest.mark.parametrize("make", [unequal_clusters, papers_task, scattered_noise])
@pytest.mark.parametrize("seed", range(4))
def test_k_means_finds_the_clusters_and_the_outliers(make, seed):
    X, labels = make(seed)
    model, clean = clone(K_MEANS).set_params(n_clusters=labels.max() + 1), labels >= 0
    assert adjusted_rand_score(labels[clean], model.fit(X).labels_[clean]) >= 0.99
    distances = model.transform(X).min(axis=1)
    is_far = distances > 2 * distances[clean].max()
    assert model.inlier_mask_[clean].mean() > 0.99
    assert (
        is_far.sum() >= 0.85 * np.sum(~clean) and not model.inlier_mask_[is_far].any()
    )


@pytest.mark.parametrize("kind", ["copies", "bits"])
def test_k_means_on_ties_flags_no_clean_rows(kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 4)) * (rng.random((600, 1)) < 0.3)
    X = X if kind == "copies" else rng.random((600, 4)) < 0.3
    X = X + 20 * np.eye(4)[np.arange(600) % 3]
    assert clone(K_MEANS).fit(X).inlier_mask_.mean() > 0.98


def test_elsewhere_it_asks_for_a_number():
    X, y = linear_data("binary")
    calls = [
        lambda: SpectralRiskClassifier(AUTO, risk_over="classes").fit(X, y),
        lambda: clone(REGRESSOR).fit(X, y, sample_group=y),
        lambda: make_risk_scorer(AUTO),
        lambda: spectral_risk(y, AUTO),
    ]
    assert_no_stream(SpectralRiskClassifier(AUTO), "give a number")
    assert_no_stream(REGRESSOR, "give a number")
    for call in calls:
        with pytest.raises(ValueError, match="give a number"):
            call()
