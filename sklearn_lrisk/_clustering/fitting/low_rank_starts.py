"""First components for a low-rank mixture.

One trimmed component first finds the corrupted rows, so that they take no cluster.
K-means then cuts the other rows into clusters.
"""

from dataclasses import replace
from functools import partial

from ..._problem.trimming import on_kept
from ..._utils.typing import Floats
from ...solvers._monitor import Settings
from ...solvers._nonconvex.lloyd import Lloyd
from ..models.low_rank import LowRankProblem
from .em import expectation_maximization
from .kmeans_starts import best_run
from .seeding import plus_plus

# The rank of the single component: enough to tell images apart, without their noise.
_N_AXES = 50
_ROWS_PER_AXIS = 25
N_INIT = 6  # runs of k-means, and cuts of the graph of neighbours
_K_MEANS = Settings(tol=1e-4, max_iter=10)
_BRIEF = Settings(tol=1e-4, max_iter=2)


def best_low_rank_start(
    sample: LowRankProblem, k: int, n_init: int | None, settings: Settings
) -> Floats:
    """Return the components of the best of several runs of k-means."""
    risk, losses = sample.risk, sample.at(single_component(sample)).losses
    sound = (risk.mass > 0) & risk.inliers(losses)
    rows = on_kept(sample.rows, sound)
    seed = partial(plus_plus, rows, k, settings.rng)
    run = best_run(Lloyd(), rows, seed, n_init or N_INIT, _K_MEANS)
    labels = rows.at(run.params).labels
    return sample.from_partition(run.params, labels, rows.risk.mass)


def single_component(sample: LowRankProblem) -> Floats:
    """Return one component of a high rank, which starts from the central rows."""
    risk = sample.risk
    # With more axes, the rows left out would seem noisier than the others.
    rank = min(_N_AXES, risk.n_active // _ROWS_PER_AXIS, sample.design.shape[1] // 2)
    single = replace(sample, covariance=replace(sample.covariance, rank=rank))
    middle = sample.design.median(risk.mass)[None]
    _, labels, distances, _ = sample.rows.at(middle)
    central = risk.mass * (distances <= risk.quantile(distances, 0.5))
    start = single.from_partition(middle, labels, central)
    return expectation_maximization(single, start, _BRIEF).params
