"""First components for a mixture, and the race among them.

K-means finds compact clusters, and cuts across long ones that lie side by side. Those
are found from a few random rows for each component, as in R's tclust.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._problem.covariance import DegenerateCovariance
from ..._problem.mixture import MixtureProblem
from ..._problem.sample import draw
from ..._utils.typing import Floats, Indices, Mask
from .._kmeans.lloyd import Lloyd
from .._kmeans.seeding import best_run, robust_plus_plus, sample_of
from .._monitor import Result, Settings
from .._trimmed.level import at_level
from .em import expectation_maximization

_N_INIT = 12
# One start in this many is from k-means, which is the dearer kind.
_K_MEANS_PERIOD = 4
# Seeds miss one of many clusters more often, so the first start is the best of
# several runs of k-means: one more for every so many clusters.
_CLUSTERS_PER_RUN = 4
# The later ones keep at most this share, so that strays take no centre.
_CORE = 0.7
# The iterations of the first round, of EM or of k-means, and the gain at which a run
# in the race has settled.
_FIRST_ROUND = Settings(tol=1e-4, max_iter=8)
# The first round takes at least this many rows, and so many for each value of a mean.
_FIRST_ROWS, _ROWS_PER_VALUE = 1500, 20
# Components stand apart if they mistake less than this share of each other's rows. A
# cut through one cluster leaves far more in doubt.
_DOUBT = 1e-2


def best_start(
    problem: MixtureProblem, k: int, n_init: int | None, settings: Settings
) -> Floats:
    """Return the winner of a race on a sample, by successive halving.

    After each round the better half of the runs goes on, for twice as long. Without an
    ``n_init``, there is no race if k-means finds clusters that stand apart.
    """
    rng, count = settings.rng, n_init or _N_INIT
    sample = problem.on(sample_of(problem.rows, k, rng)[0])
    size = max(_FIRST_ROWS, _ROWS_PER_VALUE * k * problem.design.shape[1])
    rows, partial = sample_of(sample.rows, k, rng, size)
    few = problem.on(rows)
    first, inliers = _from_k_means(few, k, 1 + k // _CLUSTERS_PER_RUN, rng)
    if count == 1:
        return first
    settings.announce(f"Trying starts on {sample.design.shape[0]} rows")
    core = few
    if not few.risk.convex:
        core = few.on(at_level(rows, min(few.risk.kept_share, _CORE)))
    n_others = (count - 1) // _K_MEANS_PERIOD
    starts = [first, *(_from_k_means(core, k, 1, rng)[0] for _ in range(n_others))]
    runs = _ranked(_runs(few, starts, _FIRST_ROUND))
    if n_init is None and _is_plain(few, runs):
        return runs[0].params
    starts = [
        _from_random_rows(few, k, inliers, rng) for _ in range(len(starts), count)
    ]
    runs, brief = _ranked(runs + _runs(few, starts, _FIRST_ROUND)), _FIRST_ROUND
    while len(runs := runs[: max(len(runs) // 2, 1)]) > 1:
        brief = replace(brief, max_iter=2 * (brief.max_iter or 0))
        settled = [run for run in runs if run.converged and not partial]
        starts = [run.params for run in runs if partial or not run.converged]
        runs, partial = _ranked(settled + _runs(sample, starts, brief)), False
    return runs[0].params if runs else first


def _runs(
    problem: MixtureProblem, starts: list[Floats], settings: Settings
) -> list[Result]:
    """Run from each start. One whose component collapses drops out."""
    runs = []
    for start in starts:
        with suppress(DegenerateCovariance):
            runs.append(expectation_maximization(problem, start, settings))
    return runs


def _ranked(runs: list[Result]) -> list[Result]:
    """Put the best run first. Within round-off, the earlier one is the better."""
    return sorted(runs, key=lambda run: round(run.objective, 9))


def _is_plain(problem: MixtureProblem, runs: list[Result]) -> bool:
    """Return whether the best run has settled on components that stand apart."""
    if not (runs and runs[0].converged):
        return False
    point = problem.at(runs[0].params)
    weights = problem.risk.weigh(point.losses).weights
    doubts = weights * (1 - point.responsibilities.max(axis=1))
    shares = problem.split(runs[0].params)[0]
    return bool(
        (np.bincount(point.labels, doubts, len(shares)) < _DOUBT * shares).all()
    )


def from_partition(
    problem: MixtureProblem, centers: Floats, labels: Indices, weights: Floats
) -> Floats:
    """Return the components that fit the weighted rows of each cluster."""
    return problem.maximize(np.eye(len(centers))[labels], weights, centers)


def _from_k_means(
    problem: MixtureProblem, k: int, n_runs: int, rng: np.random.Generator
) -> tuple[Floats, Mask]:
    """Return the components of the best short run of k-means, and its inliers."""
    rows = problem.rows
    best = best_run(
        Lloyd(), rows, lambda: robust_plus_plus(rows, k, rng), n_runs, _FIRST_ROUND
    )
    point = rows.at(best.params)
    # A rising spectrum can leave a tight cluster without weight.
    risk = rows.risk
    weights = risk.mass if risk.convex else risk.weigh(point.losses).weights
    params = from_partition(problem, point.params, point.labels, weights)
    return params, risk.inliers(point.losses)


def _from_random_rows(
    problem: MixtureProblem, k: int, inliers: Mask, rng: np.random.Generator
) -> Floats:
    """Return components that each fit one more row than there are features."""
    n, d = problem.design.shape
    rows = draw(problem.risk.mass * inliers, k * (d + 1), rng).reshape(k, -1)
    members = np.zeros((n, k))
    members[rows, np.arange(k)[:, None]] = 1
    return problem.maximize(members, np.ones(n), problem.design.dense_rows(rows[:, 0]))
