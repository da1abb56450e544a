"""Distances from the middle of X, by a covariance that remote rows cannot inflate."""

import warnings

import numpy as np
from scipy import sparse
from scipy.stats import chi2
from sklearn.covariance import EmpiricalCovariance, MinCovDet
from sklearn.utils import gen_batches

from .._utils.robust import median_and_mad
from .._utils.sizes import CHUNK_VALUES
from .._utils.typing import Floats, Indices, MatrixLike

_MAX_ROWS = 1500  # the sample for the robust covariance, which is slow to find
_ROWS_PER_DIRECTION = 5  # with fewer rows, the least variances are mostly chance
# MinCovDet is slow in many dimensions, so it gets at most this many principal axes.
_MAX_DIRECTIONS = 30
# A direction with less than this share of the largest one's spread is flat.
_FLAT = 1e-6
# The share of Gaussian rows that MinCovDet keeps, and that are no leverage points.
COVERAGE = 0.975


def robust_distances(X: MatrixLike) -> tuple[Floats, int]:
    """Return each row's Mahalanobis distance, and the number of dimensions."""
    n, rng = X.shape[0], np.random.default_rng(0)
    sample = X[np.sort(rng.permutation(n)[:_MAX_ROWS])]
    columns = _continuous_columns(sample)
    if len(columns) == 0:
        return _rarity(X)
    sample = _dense(sample[:, columns])
    center, scale = median_and_mad(sample)
    # MinCovDet fails if half of the rows lie in one plane, as they may in a discrete
    # column. So each value is jittered within the step between that column's values.
    steps = np.array([np.median(np.diff(np.unique(column))) for column in sample.T])
    sample = (sample - center) / scale
    basis = _main_directions(sample)
    noise = np.minimum(steps / scale, 1) * rng.uniform(-0.5, 0.5, sample.shape)
    points = np.clip((sample + noise) @ basis, -1e6, 1e6)
    with warnings.catch_warnings():
        # MinCovDet warns of round-off in its own steps, which is harmless here.
        warnings.simplefilter("ignore")
        kept = MinCovDet(random_state=0).fit(points).support_
        scatter = EmpiricalCovariance().fit(points[kept])
    # MinCovDet drops the farthest rows, which shrinks its covariance. Only later
    # versions of scikit-learn correct for that.
    k = basis.shape[1]
    shrinkage = chi2.cdf(chi2.ppf(COVERAGE, k), k + 2) / COVERAGE
    squares = [
        scatter.mahalanobis((_dense(X[rows][:, columns]) - center) / scale @ basis)
        for rows in gen_batches(n, max(CHUNK_VALUES // X.shape[1], 1))
    ]
    return np.sqrt(shrinkage * np.concatenate(squares)), k


def _dense(X: MatrixLike) -> Floats:
    return np.asarray(X.toarray() if sparse.issparse(X) else X, dtype=float)


def _continuous_columns(sample: MatrixLike) -> Indices:
    """Return the columns with over two values, none of which has half of the rows."""
    half, columns = sample.shape[0] / 2, []
    for j in np.flatnonzero(np.ravel((sample != 0).sum(axis=0)) > half):
        counts = np.unique(_dense(sample[:, [j]]), return_counts=True)[1]
        if len(counts) > 2 and counts.max() < half:
            columns.append(j)
    return np.array(columns, np.intp)


def _main_directions(sample: Floats) -> Floats:
    """Return the principal axes of the rows, after shortening the remote rows."""
    lengths = np.maximum(np.linalg.norm(sample, axis=1, keepdims=True), 1)
    _, values, vectors = np.linalg.svd(sample / lengths, full_matrices=False)
    count = min(max(len(sample) // _ROWS_PER_DIRECTION, 1), _MAX_DIRECTIONS)
    return vectors[values > _FLAT * values[0]][:count].T


def _rarity(X: MatrixLike) -> tuple[Floats, int]:
    """Return the lengths of the standardised rows, and their dimensions."""
    X = sparse.csr_array(X, dtype=float)
    means, squares = X.mean(axis=0), X * X
    variances = squares.mean(axis=0) - means**2
    varies = variances > _FLAT**2 * means**2
    weights = varies / np.where(varies, variances, 1)
    lengths = squares @ weights - 2 * X @ (means * weights) + means**2 @ weights
    return np.sqrt(np.maximum(lengths, 0)), int(varies.sum())
