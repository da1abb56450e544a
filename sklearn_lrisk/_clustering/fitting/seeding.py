"""First centres for k-means.

See Arthur and Vassilvitskii, "k-means++: the advantages of careful seeding", 2007.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._problem.design.base import Design
from ..._problem.design.sample import distinct_sample, draw
from ..._risks.row_risk import RowRisk
from ..._utils.typing import ROUND_OFF, Floats, Indices
from ..models.kmeans import ClusterProblem

Seeder = Callable[[ClusterProblem, int, np.random.Generator], Floats]

_SAMPLE_SIZE = 10_000  # the rows from which seeds are drawn, and on which they race
_ROWS_PER_CLUSTER = 50  # many clusters need a larger sample


def random_rows(sample: ClusterProblem, k: int, rng: np.random.Generator) -> Floats:
    """Return distinct rows, drawn in proportion to their weights."""
    mass = sample.risk.mass
    rows = rng.choice(len(mass), min(k, sample.risk.n_active), replace=False, p=mass)
    return sample.design.dense_rows(np.resize(rows, k))


def plus_plus(sample: ClusterProblem, k: int, rng: np.random.Generator) -> Floats:
    """Return the seeds of greedy k-means++, which favours outliers."""
    plain = ClusterProblem(sample.design, RowRisk("uniform", sample.risk.mass))
    return robust_plus_plus(plain, k, rng)


def robust_plus_plus(
    sample: ClusterProblem, k: int, rng: np.random.Generator
) -> Floats:
    """Return the seeds of greedy k-means++, with a cap on the pull of far rows."""
    risk = sample.risk
    design = sample.design.centered(sample.design.median(risk.mass))
    norms = np.minimum(design.squared_norms(), 1e300)
    n_trials = 2 + int(np.log(k)) + (0 if risk.convex else 4)
    seeds: list[int] = []
    distances, chances, cap = np.full(design.shape[0], np.inf), risk.mass, np.inf
    for _ in range(k):
        rows = draw(chances, n_trials, rng)
        trials = np.minimum(_distances(design, norms, rows), distances)
        if seeds and risk.drops_rows:
            # Distances that are capped at the kept quantile save a sort for each trial.
            values = np.minimum(trials, cap) @ risk.mass
        else:
            values = np.array([risk.value(trial) for trial in trials])
        # A later trial must win by more than round-off.
        best = int(np.argmax(values <= values.min() * (1 + 1e-9)))
        seeds.append(rows[best])
        distances = trials[best]
        cap = risk.quantile(distances, risk.kept_share) or distances.max()
        chances = risk.mass * np.minimum(distances, cap) / (cap or 1)
        chances = chances if chances.any() else risk.mass
    return design.dense_rows(np.array(seeds))


def _distances(design: Design, norms: Floats, rows: Indices) -> Floats:
    """Return the squared distances from some rows to all."""
    points = np.zeros((len(rows), design.shape[1] + 1))
    points[:, :-1] = design.dense_rows(rows) - design.center
    with np.errstate(over="ignore", invalid="ignore"):
        distances = np.ascontiguousarray(design.matmul(-2 * points).T)
        # What is within round-off of the lengths is 0.
        distances += (1 - 10 * ROUND_OFF) * norms
        distances += (1 - 10 * ROUND_OFF) * norms[rows, None]
    return np.maximum(np.fmin(distances, 1e300, out=distances), 0, out=distances)


SEEDERS: dict[str, Seeder] = {
    "robust-k-means++": robust_plus_plus,
    "k-means++": plus_plus,
    "random": random_rows,
}


def sample_of(
    problem: ClusterProblem, k: int, rng: np.random.Generator, size: int = _SAMPLE_SIZE
) -> tuple[ClusterProblem, bool]:
    """Return a bounded sample in memory, and whether it leaves rows out."""
    size = max(size, _ROWS_PER_CLUSTER * k)
    distinct = partial(distinct_sample, problem.design, problem.risk, size, rng)
    sample = problem.take(*distinct())
    is_partial = problem.risk.n_active > size
    if is_partial and not problem.risk.drops_rows:
        # A few far rows can deserve a centre, and a uniform sample would miss them.
        # Half of the draws go by the distance to rough centres, as in a coreset.
        losses = problem.at(robust_plus_plus(sample, k, rng)).losses
        mean = float(problem.risk.mass @ losses)
        if 0 < mean < np.inf:
            sample = problem.take(*distinct(importance=1 + losses / mean))
    return sample, is_partial
