import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import logsumexp, softmax

from sklearn_lrisk._kernels.gaussians import moments, posteriors
from sklearn_lrisk._kernels.rows import Rows

RNG = np.random.default_rng(0)
X, MEANS = RNG.normal(size=(301, 5)), RNG.normal(size=(3, 5))
ROWS = Rows(X, None, None, 0)


@pytest.mark.parametrize("n_threads", [1, 3])
@pytest.mark.parametrize("diagonal", [False, True])
def test_both_passes_match_numpy(n_threads, diagonal):
    rng = np.random.default_rng(1)
    factors, offsets = np.triu(rng.random((3, 5, 5))), rng.normal(size=3)
    factors *= np.eye(5) if diagonal else 1
    flat = factors.sum(axis=1) if diagonal else factors.reshape(3, -1)
    squares = (((X - MEANS[:, None]) @ factors) ** 2).sum(axis=2).T
    logs = offsets - squares / 2
    shares, losses, labels, own = posteriors(ROWS, MEANS, flat, offsets, n_threads)
    assert_allclose(shares, softmax(logs, axis=1), atol=1e-14)
    assert_allclose(losses, -logsumexp(logs, axis=1))
    assert_array_equal(labels, logs.argmax(axis=1))
    assert_allclose(own, squares[np.arange(301), labels])

    weights = np.arange(301.0) % 3
    z = np.concatenate([X - MEANS[:, None], np.ones((3, 301, 1))], axis=2)
    sums = np.einsum("i,ic,cij,cil->cjl", weights, shares, z, z)
    if diagonal:
        sums = np.stack([sums.diagonal(axis1=1, axis2=2), sums[:, -1]], axis=1)
    assert_allclose(moments(ROWS, weights, shares, MEANS, diagonal, n_threads), sums)


@pytest.mark.parametrize(
    ("kernel", "arguments"),
    [
        (posteriors, (ROWS, np.ones((3, 4)), MEANS, np.ones(3))),
        (posteriors, (ROWS, MEANS, np.ones((3, 24)), np.ones(3))),
        (posteriors, (ROWS, MEANS, MEANS, np.ones(2))),
        (
            posteriors,
            (Rows(sparse.csr_array(X), None, None, 0), MEANS, MEANS, X[0, :3]),
        ),
        (moments, (ROWS, np.ones(300), np.ones((301, 3)), MEANS, False)),
        (moments, (ROWS, np.ones(301), np.ones((301, 2)), MEANS, False)),
    ],
)
def test_a_wrong_shape_is_an_error(kernel, arguments):
    with pytest.raises(ValueError, match=r"is needed|must be dense"):
        kernel(*arguments, 1)
