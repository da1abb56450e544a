"""First components for a mixture, and the race among them.

K-means finds compact clusters, but cuts across long ones that lie side by side. Those
are found from a few random rows for each component, as in R's tclust.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._problem.design.sample import draw
from ..._problem.trimming import at_level
from ..._utils.typing import Floats, Mask
from ...solvers._monitor import Result, Settings
from ...solvers._nonconvex.lloyd import Lloyd
from ...solvers._nonconvex.race import race
from ..models.likelihood import MixtureProblem
from ..models.low_rank import LowRankProblem
from .em import expectation_maximization
from .kmeans_starts import best_run
from .low_rank_starts import best_low_rank_start
from .seeding import robust_plus_plus, sample_of

_N_INIT = 12
# Only one start in this many is from k-means, which costs more than random rows do.
_K_MEANS_PERIOD = 4
# Seeds miss one of many clusters more often. So the first start is the best of several
# runs of k-means: one more for every so many clusters.
_CLUSTERS_PER_RUN = 4
# The later runs of k-means keep at most this share, so that strays take no centre.
_CORE = 0.7
_FIRST_STEPS = 8  # EM takes this many steps in the first heat, and so does k-means
_TOL = 1e-4  # the gain at which a run in the race has settled
_FIRST_ROWS = 1500  # the least size of the sample for the first heat
_ROWS_PER_VALUE = 20  # that sample grows with the number of values in the means
# Components stand apart if they mistake less than this share of each other's rows. A
# cut through one cluster leaves far more in doubt.
_DOUBT = 1e-2


class MixtureStarts(NamedTuple):
    """Where a mixture of ``k`` components begins."""

    k: int
    n_init: int | None  # None leaves it to the search
    means: Floats | None = None  # that the user has given

    def best(self, problem: MixtureProblem, settings: Settings) -> Floats:
        """Return the components from which to finish."""
        if self.means is not None:
            return problem.from_centers(self.means)
        if isinstance(problem, LowRankProblem):
            return best_low_rank_start(problem, self.k, self.n_init, settings)
        return _best_start(problem, self.k, self.n_init, settings)


def _best_start(
    problem: MixtureProblem, k: int, n_init: int | None, settings: Settings
) -> Floats:
    """Return the winner of a race on a sample.

    After each heat the better half of the runs goes on, for twice as long. Without an
    ``n_init``, the race ends early if k-means finds clusters that stand apart.
    """
    rng, count = settings.rng, n_init or _N_INIT
    sample = problem.on(sample_of(problem.rows, k, rng)[0])
    size = max(_FIRST_ROWS, _ROWS_PER_VALUE * k * problem.design.shape[1])
    few = problem.on(sample_of(sample.rows, k, rng, size)[0])
    first, inliers = _from_k_means(few, k, 1 + k // _CLUSTERS_PER_RUN, rng)
    if count == 1:
        return first
    settings.announce(f"Trying starts on {sample.design.shape[0]} rows")
    core = few
    if not few.risk.convex:
        core = few.on(at_level(few.rows, min(few.risk.kept_share, _CORE)))
    n_others = (count - 1) // _K_MEANS_PERIOD
    starts = [first, *(_from_k_means(core, k, 1, rng)[0] for _ in range(n_others))]
    heats = [(_em(few, _FIRST_STEPS), count // 2)]
    runs = race(starts, heats)
    if n_init is None and _stand_apart(few, runs):
        return runs[0].params
    while len(starts) < count:
        starts.append(_from_random_rows(few, k, inliers, rng))
    while (count := count // 2) > 1:
        heats.append((_em(sample, _FIRST_STEPS * 2 ** len(heats)), count // 2))
    runs = race(starts, heats)
    return runs[0].params if runs else first


def _em(problem: MixtureProblem, n_steps: int) -> Callable[[Floats], Result]:
    return partial(expectation_maximization, problem, settings=Settings(_TOL, n_steps))


def _stand_apart(problem: MixtureProblem, runs: list[Result]) -> bool:
    """Return whether the best run has settled on components that hardly overlap."""
    if not (runs and runs[0].converged):
        return False
    point = problem.at(runs[0].params)
    weights = problem.risk.weigh(point.losses).weights
    doubts = weights * (1 - point.responsibilities.max(axis=1))
    shares = problem.split(runs[0].params)[0]
    return all(np.bincount(point.labels, doubts, len(shares)) < _DOUBT * shares)


def _from_k_means(
    problem: MixtureProblem, k: int, n_runs: int, rng: np.random.Generator
) -> tuple[Floats, Mask]:
    """Return the components of the best short run of k-means, and its inliers."""
    rows, risk = problem.rows, problem.risk
    seed, brief = partial(robust_plus_plus, rows, k, rng), Settings(_TOL, _FIRST_STEPS)
    centers = best_run(Lloyd(), rows, seed, n_runs, brief).params
    return problem.from_centers(centers), risk.inliers(rows.at(centers).losses)


def _from_random_rows(
    problem: MixtureProblem, k: int, inliers: Mask, rng: np.random.Generator
) -> Floats:
    """Return components that each fit one more row than there are features."""
    n, d = problem.design.shape
    rows = draw(problem.risk.mass * inliers, k * (d + 1), rng).reshape(k, -1)
    members = np.zeros((n, k))
    members[rows, np.arange(k)[:, None]] = 1
    return problem.maximize(members, np.ones(n), problem.design.dense_rows(rows[:, 0]))
