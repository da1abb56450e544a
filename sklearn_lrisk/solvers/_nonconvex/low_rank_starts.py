"""First components for a low-rank mixture, and the race among them.

One trimmed component first finds the corrupted rows, so that they take no cluster. Its
axes then give coordinates, in which the other rows are cut into clusters along the
graph of their neighbours, and by k-means. The likelihood chooses between the two.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.distance import pdist

from ..._problem.clusters.covariance import singular
from ..._problem.clusters.kmeans import ClusterProblem
from ..._problem.clusters.low_rank import LowRankProblem
from ..._problem.design.base import LocalDesign
from ..._risks.row_risk import RowRisk
from ..._utils.typing import Floats, Indices
from .._monitor import Settings
from .em import expectation_maximization
from .graph_starts import graph_partition
from .kmeans_starts import best_run
from .lloyd import Lloyd
from .partitions import Partition
from .race import race
from .seeding import plus_plus, sample_of

SAMPLE_SIZE = 12_000  # the search for neighbours grows with its square
# The rank of the single component: enough to tell images apart, without their noise.
_N_AXES = 50
_N_INIT = 13  # the partitions, of which one is from k-means
_K_MEANS_RUNS = 3  # for that start
_K_MEANS_STEPS = 10  # in each of those runs
_CLEAR_LEAD = 3.0  # that start must lead by this many gains of a settled step
_BRIEF = Settings(tol=1e-4, max_iter=2)  # for the single component, and for each start


def best_low_rank_start(
    problem: LowRankProblem, k: int, n_init: int | None, settings: Settings
) -> Floats:
    """Return the likeliest of several starts on a sample."""
    rng = settings.rng
    sample = problem.on(sample_of(problem.rows, k, rng, SAMPLE_SIZE)[0])
    settings.announce(f"Trying starts on {sample.design.shape[0]} rows")
    points, weights = _coordinates(sample)
    sound = weights > 0

    def by_k_means() -> tuple[Indices, bool]:
        """Return labels, and whether the clusters lie in balls that do not touch."""
        rows = ClusterProblem(
            LocalDesign(points[sound]), RowRisk("uniform", weights[sound])
        )
        seed = partial(plus_plus, rows, k, rng)
        brief = Settings(_BRIEF.tol, _K_MEANS_STEPS)
        run = best_run(Lloyd(), rows, seed, _K_MEANS_RUNS, brief)
        point, gaps = rows.at(run.params), pdist(run.params, "sqeuclidean")
        return point.labels, 4 * point.losses.max() < gaps.min(initial=np.inf)

    def start(found: Indices) -> Floats:
        labels = np.zeros(len(weights), np.intc)
        labels[sound] = found
        centers = Partition(sample.rows, labels, sound, k).centers
        return sample.from_partition(centers, labels, weights)

    heats = [(partial(expectation_maximization, sample, settings=_BRIEF), 1)]
    n_tries = (n_init or _N_INIT) - 1
    found = graph_partition(points[sound], weights[sound], k, n_tries, rng)
    straight, stand_apart = by_k_means()
    # Angles cannot tell apart clusters that lie on one ray from the middle.
    runs = [] if found is None or stand_apart else race([start(found)], heats)
    # Straight cuts lose little likelihood on bent classes, so they must clearly win.
    lead = _CLEAR_LEAD * sample.tolerance(_BRIEF.tol)
    for run in race([start(straight)], heats):
        runs.append(replace(run, objective=run.objective + lead))
    if not runs:
        raise singular()
    return min(runs, key=lambda run: run.objective).params


def _coordinates(sample: LowRankProblem) -> tuple[Floats, Floats]:
    """Return the rows' places along one component's axes, and the mass it keeps."""
    risk, design = sample.risk, sample.design
    single = replace(sample, covariance=replace(sample.covariance, rank=_N_AXES))
    middle = design.median(risk.mass)[None]
    _, labels, distances, _ = sample.rows.at(middle)
    central = risk.mass * (distances <= risk.quantile(distances, 0.5))
    start = single.from_partition(middle, labels, central)
    model = single.components(expectation_maximization(single, start, _BRIEF).params)
    # Few features need no reduction, and two rows have no axes.
    rank, d = model.axes[0].shape
    axes = model.axes[0] if rank and d > _N_AXES else np.eye(min(d, _N_AXES), d)
    axes = np.column_stack([axes, np.zeros(len(axes))])
    points = design.centered(model.means[0]).matmul(axes)
    return points, risk.mass * single.risk.inliers(model.posterior(design).losses)
