import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_digits, make_blobs
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from sklearn_lrisk import SpectralRiskClassifier, SpectralRiskClassifierCV, Truncated

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def auto(**params):
    return SpectralRiskClassifier(Truncated("auto"), random_state=0, **params)


def corrupted(y, share, n_others):
    """Give a share of the rows one of the next few labels."""
    rng = np.random.default_rng(0)
    steps = rng.integers(1, n_others + 1, len(y)) * (rng.random(len(y)) < share)
    return (y + steps) % (y.max() + 1)


@pytest.mark.parametrize(("share", "n_others"), [(0, 9), (0.1, 9), (0.4, 9), (0.2, 1)])
def test_finds_the_share_on_digits(share, n_others):
    X, y = load_digits(return_X_y=True)
    noisy = corrupted(y, share, n_others)
    model = auto(solver="lbfgs", tol=1e-3).fit(X / 16, noisy)
    assert model.spectrum_.q == pytest.approx((noisy == y).mean(), abs=0.04)
    assert (model.inlier_mask_ == (noisy == y)).mean() > 0.95
    assert model.score(X / 16, y) > 0.96


def blobs(sizes=(200, 200, 200)):
    X, y = make_blobs(list(sizes), centers=6 * np.eye(len(sizes)), random_state=0)
    return X, y, corrupted(y, 0.2, len(sizes) - 1)


@pytest.mark.parametrize("sizes", [(300, 300), (200, 200, 200)])
def test_the_model_is_logistic_regression_on_the_kept_rows(sizes):
    X, y, noisy = blobs(sizes)
    model = auto(tol=1e-12).fit(X, noisy)
    kept = model.inlier_mask_
    peer = LogisticRegression(C=1 / kept.mean(), tol=1e-10).fit(X[kept], noisy[kept])
    assert (kept == (noisy == y)).mean() > 0.95
    assert_allclose(model.predict_proba(X), peer.predict_proba(X), atol=1e-5)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, da.from_array])
def test_weights_are_repetition_for_any_input(container):
    X, _, noisy = blobs()
    counts = np.arange(600) % 3
    rows = np.repeat(np.arange(600), counts)
    weighted = auto().fit(container(X), noisy, counts)
    repeated = auto().fit(X[rows], noisy[rows])
    assert (weighted.inlier_mask_[rows] == repeated.inlier_mask_).all()


def test_units_order_and_penalty_do_not_matter():
    X, _, noisy = blobs()
    order = np.random.default_rng(0).permutation(600)
    other = auto(alpha=100).fit((X * [1e-3, 1, 1e3] + 50)[order], noisy[order])
    assert_array_equal(other.inlier_mask_, auto().fit(X, noisy).inlier_mask_[order])


def test_a_rare_class_keeps_its_rows_among_many_wrong_ones():
    X, y, noisy = blobs((1000, 1000, 30))
    model = auto().fit(X, noisy)
    assert model.inlier_mask_[(y == 2) & (noisy == 2)].mean() > 0.9
    assert model.score(X[y == 2], y[y == 2]) > 0.9


@pytest.mark.parametrize("count", [1, 3, 25])
@pytest.mark.parametrize("n_others", [1, 2])
def test_a_class_that_the_features_cannot_tell_is_not_trimmed_away(count, n_others):
    X, y = make_blobs(500, centers=n_others, random_state=0)
    y[:count] = 9
    assert auto().fit(X, y).inlier_mask_[:count].mean() >= 0.1


@pytest.mark.parametrize("sentinel", [-999, 1e9])
def test_a_sentinel_does_not_hide_its_feature(sentinel):
    X = np.random.default_rng(1).standard_normal((1000, 3))
    y = (X[:, 0] + X[:, 1] > 0).astype(int)
    noisy, X[:20, 0] = corrupted(y, 0.15, 1), sentinel
    assert auto().fit(X, noisy).score(X[20:], y[20:]) > 0.95


@pytest.mark.parametrize("n_classes", [2, 7])
def test_classes_that_overlap_keep_their_labels(n_classes):
    shares = []
    for rng in np.random.default_rng(0).spawn(5):
        X = rng.standard_normal((1000, 5))
        scores = 0.3 * X @ rng.standard_normal((5, n_classes))
        y = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
        shares.append(auto().fit(X, y).inlier_mask_.mean())
    assert np.mean(shares) > 0.98


@pytest.mark.parametrize(("n", "share", "gap"), [(60, 0.3, 0), (3000, 0.02, 1)])
def test_a_rare_class_that_overlaps_keeps_its_labels(n, share, gap):
    y = np.arange(n) < share * n
    X = np.random.default_rng(0).standard_normal((n, 4)) + np.outer(y, [gap, 0, 0, 0])
    assert auto().fit(X, y).inlier_mask_[y].mean() > 0.9


@pytest.mark.parametrize("kind", ["a few", "the next class", "one way", "a lone row"])
def test_mistakes_among_classes_far_apart(kind):
    X, y = make_blobs(2000, 10, centers=10, random_state=0)
    shares = {"a few": 0.005, "one way": 0.3 * (y == 0)}.get(kind, 0.1)
    wrong = np.random.default_rng(0).random(2000) < shares
    given = (y + wrong) % 10
    if kind == "a lone row":
        X, given = np.vstack([X, np.full(10, 20)]), np.append(given, 10)
    model = auto().fit(X, given)
    assert_array_equal(model.inlier_mask_[:2000], ~wrong)
    assert_array_equal(model.suggested_labels_[:2000], y)
    assert model.inlier_mask_[2000:].all()


def test_the_confidence_ranks_where_classes_overlap():
    rng, y = np.random.default_rng(0), np.arange(2000) % 2
    X = rng.standard_normal((2000, 5)) + np.outer(y, [1, 0, 0, 0, 0])
    given = corrupted(y, 0.1, 1)
    best = roc_auc_score(given == y, (X[:, 0] - 0.5) * (2 * given - 1))
    ours = roc_auc_score(given == y, auto().fit(X, given).label_confidence_)
    assert ours > best - 0.02


def test_a_trimmed_row_is_suggested_another_label():
    X, y = make_blobs(3000, centers=8, cluster_std=2, random_state=0)
    given = corrupted(y, 0.3, 7)
    model = auto().fit(X, given)
    trimmed = ~model.inlier_mask_
    assert trimmed.sum() > 500 and (model.suggested_labels_ != given)[trimmed].all()


@pytest.mark.parametrize("n_levels", [4, 30])
def test_tied_rows(n_levels):
    levels = np.random.default_rng(1).integers(n_levels, size=2000)
    noisy = corrupted(levels % 2, 0.15, 1)
    kept = auto().fit(np.eye(n_levels)[levels], noisy).inlier_mask_
    assert_array_equal(kept, noisy == levels % 2)


def test_format_and_sign_do_not_matter():
    X, _, noisy = blobs()
    X = np.maximum(X, 0)
    expected = auto().fit(X, noisy).inlier_mask_
    for other in X * [1, -1, -1], sparse.csr_array(X), sparse.csr_array(-X):
        assert_array_equal(auto().fit(other, noisy).inlier_mask_, expected)


@pytest.mark.parametrize("how", ["class_weight", "by label", "one row", "survey"])
def test_weights_hide_no_wrong_label(how):
    rng, y = np.random.default_rng(0), np.arange(600) % 3
    X, wrong = rng.standard_normal((600, 4)) + 5 * np.eye(4)[y], rng.random(600) < 0.1
    y = (y + wrong) % 3
    weights = {
        "by label": np.where(y == 0, 30, 1),
        "one row": np.where(np.arange(600) == wrong.argmin(), 900, 1),
        "survey": rng.lognormal(0, 2.5, 600),
    }.get(how)
    model = SpectralRiskClassifier(Truncated("auto"), random_state=0)
    model.set_params(class_weight={0: 30} if how == "class_weight" else None)
    assert (model.fit(X, y, weights).inlier_mask_ == wrong).mean() < 0.01


@pytest.mark.parametrize("kind", [SpectralRiskClassifier, SpectralRiskClassifierCV])
def test_the_labels_to_review(kind):
    X, y = load_digits(n_class=4, return_X_y=True)
    rng, names = np.random.default_rng(0), np.array(["zero", "one", "two", "three"])
    wrong = rng.random(len(y)) < 0.15
    given = names[(y + wrong * rng.integers(1, 4, len(y))) % 4]
    options = {"alphas": [1], "cv": 2} if kind is SpectralRiskClassifierCV else {}
    model = kind(Truncated("auto"), random_state=0, **options).fit(X / 16, given)
    assert 1 - model.label_confidence_.mean() == pytest.approx(wrong.mean(), abs=0.02)
    assert roc_auc_score(~wrong, model.label_confidence_) > 0.99
    assert np.mean(model.suggested_labels_ == names[y]) > 0.98
    trusted = model.label_confidence_ >= 0.5
    assert model.inlier_mask_[trusted].all()
    assert (model.suggested_labels_ == given)[trusted].all()
    assert np.mean(trusted == model.inlier_mask_) > 0.99
    model.set_params(spectrum="uniform").fit(X / 16, given)
    assert not hasattr(model, "label_confidence_")
