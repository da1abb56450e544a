import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from exact import exact
from sklearn_lrisk._kernels import products
from sklearn_lrisk._kernels.rows import Rows


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("n", "n_threads"), [(1, 3), (700, 1), (700, 3)])
@pytest.mark.parametrize("k", [1, 3, 9])
def test_agree_with_numpy(container, dtype, n, n_threads, k):
    rng = np.random.default_rng(0)
    X = (rng.standard_normal((n, 9)) * (rng.random((n, 9)) < 0.5)).astype(dtype)
    X[:, 0] += 100
    X[1::7, 0] = 0
    center, scale = 100.0 * np.eye(9)[0], rng.random(9)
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


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_the_accurate_product_survives_cancellation(container):
    rng = np.random.default_rng(0)
    X, center = rng.standard_normal((20, 1)) * [1e14, 3e14], np.array([0.1, 1e14])
    params = np.array([[1, -1 / 3, -1e14 / 3], [1, 1, 1]])
    expected = (exact(X) - center) @ exact(params[:, :2].T) + params[:, 2]
    actual = products.accurate_matmul(
        Rows(container(X), None, None, 1), center, params, 2
    )
    assert_allclose(actual, expected.astype(float), rtol=1e-12)
