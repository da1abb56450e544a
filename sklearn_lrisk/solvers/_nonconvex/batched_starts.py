"""The first steps of many trimmed least squares starts at once.

With few features, Python's overhead in a step costs more than its arithmetic. Here a
few matrix products serve a whole batch of starts. They only choose among the starts, so
they need not be as careful about round-off as the steps that follow.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..._problem.convex.linear import LinearProblem
from ..._utils.typing import Floats

_BATCH_SIZE = 500  # bounds the memory of the starts' weights
_MAX_PARAMS = 32  # each row's outer product is held in memory
# The starts of a batch that go on after its first, second and third fit.
_SURVIVORS = _BATCH_SIZE, 50, 20


def can_batch(sample: LinearProblem) -> bool:
    """Return whether :func:`best_of_batches` suits a problem."""
    return sample.is_quadratic and sample.n_params <= _MAX_PARAMS


def best_of_batches(
    sample: LinearProblem, starts: Iterator[Floats]
) -> Iterator[Floats]:
    """Yield the risk weights that the best of these starting weights lead to."""
    # The clipping keeps fourth powers of the values from overflowing.
    X = np.clip(sample.design.matmul(np.eye(sample.n_params)), -1e70, 1e70)
    y = np.clip(sample.targets, -1e70, 1e70)
    products, penalty = np.einsum("ij,ik->ijk", X, X), sample.ridge_hessian()
    while batch := list(islice(starts, _BATCH_SIZE)):
        weights = np.array(batch)
        for n_kept in _SURVIVORS:
            grams = np.tensordot(weights, products, 1) + penalty
            params = _solve(grams, weights @ (X * y[:, None]))
            losses = np.clip(params @ X.T - y, -1e150, 1e150) ** 2 / 2
            weights = sample.risk.weigh_each(losses)
            objectives = np.vecdot(weights, losses)
            objectives += np.maximum(np.vecdot(params @ penalty, params), 0) / 2
            # Starts that have reached the same objective count once.
            ranks = np.round(np.log(objectives + sample.floor + 1e-300), 9)
            weights = weights[np.unique(ranks, return_index=True)[1][:n_kept]]
        yield from weights


def _solve(grams: Floats, vectors: Floats) -> Floats:
    """Solve each system, with a small ridge in case it is singular."""
    scale = 1 / np.sqrt(np.maximum(np.einsum("kii->ki", grams), 1e-140))
    scaled = grams * scale[:, :, None] * scale[:, None] + 1e-10 * np.eye(grams.shape[1])
    return scale * np.linalg.solve(scaled, (scale * vectors)[:, :, None])[:, :, 0]
