"""The clusterers with nothing set: the level, the shapes, the number and the scores."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.datasets import load_iris, load_wine, make_blobs
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, KFold

from sklearn_lrisk import SpectralGaussianMixture, SpectralKMeans

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
both = pytest.mark.parametrize("kind", [SpectralKMeans, SpectralGaussianMixture])


def table(sizes, d=3, noise=0.0, seed=0):
    """Return round clusters on a grid amid noise, their labels and their centres."""
    rng, centers = np.random.default_rng(seed), np.zeros((len(sizes), d))
    centers[:, :2] = 10 * np.transpose(np.divmod(np.arange(len(sizes)), 4))
    X, y = make_blobs(sizes, centers=centers, random_state=seed)
    count = round(noise * len(y))
    X = np.vstack([X, rng.uniform(-80, 100, (count, d))])
    order = rng.permutation(len(X))
    return X[order], np.r_[y, [-1] * count][order], centers


def found(model):
    return np.where(model.inlier_mask_, model.labels_, -1)


@both
@pytest.mark.parametrize("noise", [0, 0.2])
def test_a_small_cluster_stays_and_noise_goes(kind, noise):
    X, y, _ = table([400, 300, 45], noise=noise)
    assert adjusted_rand_score(y, found(kind(3, random_state=0).fit(X))) > 0.99


@both
@pytest.mark.parametrize(("k", "noise"), [(1, 0), (2, 0.1), (5, 0.2), (16, 0)])
def test_the_number_is_found(kind, k, noise):
    X, y, _ = table([70] * k, noise=noise)
    model = kind("auto", random_state=0).fit(X)
    assert k == (model.n_clusters_ if kind is SpectralKMeans else model.n_components_)
    assert (found(model) == -1).mean() == pytest.approx((y == -1).mean(), abs=0.01)


@pytest.mark.parametrize("container", [sparse.csr_array, da.from_array])
def test_the_number_is_found_in_any_container(container):
    X, y, _ = table([100] * 3, noise=0.1)
    model = SpectralKMeans("auto", random_state=0).fit(container(X))
    assert adjusted_rand_score(y, found(model)) > 0.99


@both
def test_the_number_is_found_under_a_given_spectrum(kind):
    X, y, _ = table([100] * 3)
    model = kind("auto", spectrum="uniform", random_state=0).fit(X)
    assert adjusted_rand_score(y, model.labels_) == 1
    assert model.offset_ == -np.inf


def test_given_centres_need_their_number():
    X, _, centers = table([20] * 2)
    for model in (
        SpectralKMeans("auto", init=centers),
        SpectralGaussianMixture("auto", means_init=centers),
    ):
        with pytest.raises(ValueError, match="pass their number"):
            model.fit(X)


def test_bic_finds_the_number_amid_noise():
    X = table([150] * 3, 5, 0.15)[0]
    fits = (SpectralGaussianMixture(k, random_state=0).fit(X) for k in range(1, 6))
    assert np.argmin([fit.bic(X) for fit in fits]) == 2


@both
def test_a_grid_finds_the_level(kind):
    X = table([200, 150, 80], 2, 0.15)[0]
    grid, folds = {"spectrum__q": [0.5, 0.85, 1]}, KFold(2)
    search = GridSearchCV(kind(3, n_init=2, random_state=0), grid, cv=folds).fit(X)
    assert search.best_params_ == {"spectrum__q": 0.85}


def test_on_clean_rows_k_means_is_k_means():
    X = load_iris().data
    ours, theirs = (cls(3, random_state=0).fit(X) for cls in (SpectralKMeans, KMeans))
    assert ours.inlier_mask_.all()
    assert ours.inertia_ == pytest.approx(theirs.inertia_, rel=1e-3)
    assert ours.score(X) == pytest.approx(-ours.inertia_, rel=0.02)


@pytest.mark.parametrize(("noise", "n_chunks"), [(0, 20), (0.2, 20), (0.2, 500)])
def test_a_stream_finds_its_own_cutoff(noise, n_chunks):
    X, y, centers = table([1500, 1500, 200], noise=noise)
    model = SpectralKMeans(3, random_state=0)
    for chunk in np.array_split(X, n_chunks):
        model.partial_fit(chunk)
    assert_allclose(model.cluster_centers_[model.predict(centers)], centers, atol=0.3)
    assert np.mean((model.decision_function(X) < 0) == (y == -1)) > 0.99


def test_a_stream_goes_on_from_a_fit_and_ignores_a_lone_sentinel():
    X = table([100] * 3, noise=0.1)[0]
    model = SpectralKMeans("auto", random_state=0).fit(X)
    before = model.cluster_centers_
    assert not model.partial_fit(np.full((1, 3), -999)).inlier_mask_.any()
    assert_allclose(model.cluster_centers_, before)


@pytest.mark.parametrize(("load", "least"), [(load_wine, 0.9), (load_iris, 0.88)])
def test_real_tables_in_any_units(load, least):
    X, y = load(return_X_y=True)
    model = SpectralGaussianMixture(3, random_state=0)
    labels = found(model.fit(X))
    assert adjusted_rand_score(y, model.labels_) > least
    factors = np.geomspace(1e-5, 1e4, X.shape[1])
    assert_array_equal(found(model.fit(X * factors)), labels)


def test_a_wide_table_in_any_units():
    X, y, _ = table([60] * 3, 80)
    model = SpectralGaussianMixture(3, random_state=0)
    scores, factors = model.fit(X).score_samples(X), np.geomspace(1e-3, 1e5, 80)
    model.fit(X * factors)
    assert model.covariance_type_ == "low_rank"
    assert adjusted_rand_score(y, found(model)) > 0.95
    shift = np.log(factors).sum()
    assert_allclose(model.score_samples(X * factors), scores - shift, rtol=1e-6)
    variances = np.einsum("kii->i", model.covariances_) / 3
    assert np.median(variances / factors**2) == pytest.approx(1, rel=0.1)
    drawn = model.sample(3000)[0][:, 2:].var(axis=0)
    assert_allclose(drawn, variances[2:], rtol=0.2)


@pytest.mark.parametrize("kind", ["auto", "diag", "tied"])
def test_variances_are_right_beside_constant_and_binary_columns(kind):
    rng, y = np.random.default_rng(0), np.arange(3000) % 2
    X = rng.normal(np.outer(y, [10, 0, 0, 0])) * [1e-4, 3000, 0, 0]
    X[:, 3] = rng.random(3000) < 0.12
    model = SpectralGaussianMixture(2, covariance_type=kind, random_state=0).fit(X)
    assert model.inlier_mask_.mean() > 0.999
    variances = model.covariances_
    variances = variances if kind == "diag" else np.einsum("...ii->...i", variances)
    expected = (X[y == 0].var(axis=0) + X[y == 1].var(axis=0)) / 2
    assert_allclose(
        variances.reshape(-1, 4).mean(0)[[0, 1, 3]], expected[[0, 1, 3]], 0.02
    )


def test_a_column_that_is_mostly_zero_is_no_reason_to_trim():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 3))
    X[:, 2] *= rng.random(1000) < 0.3
    assert SpectralGaussianMixture(random_state=0).fit(X).inlier_mask_.mean() > 0.95


def test_overlapping_components_converge():
    rng = np.random.default_rng(0)
    y = rng.random(4000) < 0.25
    model = SpectralGaussianMixture(2, random_state=0)
    model.fit(rng.normal(np.outer(y, [3, 0])))
    assert model.weights_.min() == pytest.approx(y.mean(), rel=0.1)


@pytest.mark.parametrize("n", [100, 400])
def test_few_rows_for_each_feature_are_not_trimmed(n):
    X = np.random.default_rng(0).normal(size=(n, 60))
    assert SpectralGaussianMixture(random_state=0).fit(X).inlier_mask_.mean() > 0.98


def test_constant_columns_do_not_hide_the_number():
    X, y, _ = table([40] * 3)
    model = SpectralGaussianMixture("auto", random_state=0)
    assert adjusted_rand_score(y, model.fit_predict(np.c_[X, np.ones((120, 40))])) == 1


@pytest.mark.parametrize(("n", "d", "k"), [(60, 500, 3), (24, 200, 1), (45, 18, 3)])
def test_outliers_in_a_wide_table_take_no_clean_rows_with_them(n, d, k):
    rng, clean = np.random.default_rng(0), np.arange(n) % 10 > 0
    X = rng.normal(size=(n, d)) + 3 * rng.normal(size=(k, d))[np.arange(n) % k]
    X[~clean] = rng.normal(0, 15, X[~clean].shape)
    model = SpectralGaussianMixture(k, random_state=0).fit(X)
    assert (model.inlier_mask_ == clean).mean() > 0.95
