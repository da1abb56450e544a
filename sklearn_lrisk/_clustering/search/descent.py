"""From too many clusters down to the number that is wanted, or to the best.

The rows are cut into small clusters. After each step of EM, the two are merged or
the one is dropped that costs least. See Come, Jouvin, Latouche and Bouveyron,
"Hierarchical clustering with discrete latent variable models and the integrated
classification likelihood", 2021.
"""

from collections.abc import Callable

import numpy as np

from ..._kernels.seeds import far_seeds
from ..._utils.typing import Floats, Indices
from .points import Points
from .students import MIN_ROWS, Fit

_ROWS_PER_SEED = 10  # at least
_FIRST_SEEDS = 24  # if the number is to be found
_PACE = 6  # one round removes one in so many of the spare clusters, or more among many
_FAR = 20.0  # a row starts as an outlier beyond this multiple of its seed's quartile


def best_fit(
    points: Points,
    k: int | None,
    n_descents: int,
    rng: np.random.Generator,
    report: Callable[[str], None],
) -> Fit:
    """Return the best fit of ``k`` clusters, or of any number. It may have fewer."""
    n_heavy = int(np.sum(points.counts >= MIN_ROWS))
    most = max(int(points.n_rows) // _ROWS_PER_SEED, n_heavy, 2)
    n_seeds = max(min(2 * k + 4, most), k + 1) if k else min(_FIRST_SEEDS, most)
    while True:
        best = _descents(points, k, n_seeds, n_descents, rng)
        report(f"From {n_seeds} small clusters to {best.k}")
        if k or 2 * best.k <= n_seeds or n_seeds == most:
            return best.settled()
        n_seeds = min(2 * n_seeds, most)


def from_labels(
    points: Points, labels: Indices, distances: Floats, is_told: bool
) -> Fit:
    """Start from each row's nearest seed, and its squared distance to that."""
    sizes, order = np.bincount(labels), np.lexsort((distances, labels))
    quartiles = distances[order[sizes.cumsum() - sizes + sizes // 4]]
    is_far = distances > _FAR * quartiles[labels] + points.blur.sum()
    sums = points.sums(np.where(is_far, len(sizes), labels), len(sizes) + 1)
    return Fit(points, sums[:, 0], sums, is_told).settled(2)


def _descents(
    points: Points, k: int | None, n_seeds: int, count: int, rng: np.random.Generator
) -> Fit:
    """Descend from seeds in the features' scales, and then in the clusters' shape.

    In that shape, features that do not tell the clusters apart count little.
    """
    X, best = points.X, None
    for _ in range(count):
        white = best.whitening() if best else np.diag(points.stretch)
        floor = points.blur @ np.vecdot(white, white)
        seeds = far_seeds(X @ white, points.counts, rng.random(), n_seeds, floor)
        fit = from_labels(points, *seeds, (k or 0) > 1)
        while True:
            if k is None or fit.k <= k:
                fit = fit.settled() if k else fit.settled(2)
                best = max(
                    best or fit, fit, key=lambda f: (f.k == k, round(f.criterion, 4))
                )
            if fit.k <= (k or 1):
                break
            spare = fit.k - (k or 0)
            fit = fit.smaller(min(max(spare // _PACE, fit.k // _PACE**2, 1), spare))
    assert best is not None
    return best
