import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from exact import exact
from peak import traced
from sklearn_lrisk._kernels import products
from sklearn_lrisk._kernels.rows import Rows


def csr64(X):
    X = sparse.csr_array(X)
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, csr64])
@pytest.mark.parametrize("offset", [0.0, 100.0])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("n", "n_threads"), [(1, 3), (700, 1), (700, 3)])
@pytest.mark.parametrize("k", [1, 3, 9])
def test_agree_with_numpy(container, offset, dtype, n, n_threads, k):
    rng = np.random.default_rng(0)
    X = (rng.standard_normal((n, 9)) * (rng.random((n, 9)) < 0.5)).astype(dtype)
    X[:, 0] += offset
    X[1::7, 0] = 0
    center, scale = offset * np.eye(9)[0], rng.random(9)
    rows = Rows(container(X), center, scale, 1.0)
    view = np.column_stack([(X - center) * scale, np.ones(n)])
    weights = rng.standard_normal(n) * (rng.random(n) < 0.8)
    params, values = rng.standard_normal((k, 10)), rng.standard_normal((n, k))
    groups, weighted = rng.integers(k, size=n, dtype=np.intc), weights[:, None] * view
    for actual, expected in (
        (products.matmul(rows, params, n_threads), view @ params.T),
        (products.rmatmul(rows, weights, values, n_threads), values.T @ weighted),
        (products.gram(rows, weights, n_threads), view.T @ weighted),
        (
            products.group_sums(rows, weights, groups, k, n_threads),
            np.eye(k)[groups].T @ weighted,
        ),
        (
            products.moments(rows, weights, n_threads),
            [weights @ view[:, :-1], weights @ view[:, :-1] ** 2],
        ),
        (products.squared_norms(rows), (view**2).sum(axis=1)),
    ):
        assert_allclose(actual, expected, atol=1e-11)


def test_64_bit_indices_are_not_copied():
    X = csr64(np.ones((100, 1000)))
    assert traced(Rows, X, None, None, 1.0)[1] < X.nnz / 10


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("kernel", ["gram", "group_sums"])
def test_many_threads_share_one_large_result(container, kernel):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((700, 999)) * (rng.random((700, 999)) < 0.02)
    view, weights = np.column_stack([X, np.ones(700)]), rng.standard_normal(700)
    groups = rng.integers(1000, size=700, dtype=np.intc)
    left, shared = (
        (view, ()) if kernel == "gram" else (np.eye(1000)[groups], (groups, 1000))
    )
    rows = Rows(container(X), None, None, 1.0)
    actual, peak = traced(getattr(products, kernel), rows, weights, *shared, 64)
    assert_allclose(actual, left.T @ (weights[:, None] * view), atol=1e-11)
    assert peak < 2.2 * actual.nbytes


@pytest.mark.parametrize("k", [1, 2])
def test_passes_over_many_features_do_not_grow_with_the_threads(k):
    X = sparse.eye_array(100, 500_000, format="csr")
    rows, ones = Rows(X, None, None, 1.0), np.ones(100)
    for kernel, *arguments in (
        (products.matmul, np.ones((k, 500_001))),
        (products.rmatmul, ones, np.ones((100, k))),
        (products.moments, ones),
    ):
        few, many = (traced(kernel, rows, *arguments, n)[1] for n in (2, 64))
        assert many < few + 2**16


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, csr64])
def test_the_accurate_product_survives_cancellation(container):
    rng = np.random.default_rng(0)
    X, center = rng.standard_normal((20, 1)) * [1e14, 3e14], np.array([0.1, 1e14])
    params = np.array([[1, -1 / 3, -1e14 / 3], [1, 1, 1]])
    expected = (exact(X) - center) @ exact(params[:, :2].T) + params[:, 2]
    actual = products.accurate_matmul(
        Rows(container(X), None, None, 1), center, params, 2
    )
    assert_allclose(actual, expected.astype(float), rtol=1e-12)
