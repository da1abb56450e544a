"""The race of many least squares starts, in compiled code."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._kernels.trimming import LeastTrimmed
from ..._problem.convex.linear import LinearProblem
from ..._utils.typing import TINY, Floats, Indices

MAX_FEATURES = 200  # with more, a random subset is almost never free of outliers
TOL = 1e-6  # the relative gain at which a start has settled
FINAL_STEPS = 50  # enough for a start to settle
# For each round: the steps that a start takes, and the number of starts that go on.
ROUNDS = (1, 50), (1, 20), (4, 5), (FINAL_STEPS, 1)


class SubsetStarts(NamedTuple):
    """Subsets of the rows: some as weights, and some as lines of random draws."""

    weights: list[Floats]
    draws: Indices = np.empty((0, 1), np.intp)
    size: int = 1  # a subset is the first so many distinct rows of its line


def is_compiled(sample: LinearProblem) -> bool:
    """Return whether :func:`fast_lts` suits a problem."""
    return sample.is_quadratic and sample.design.shape[1] <= MAX_FEATURES


def fast_lts(
    sample: LinearProblem, starts: SubsetStarts, rounds: Iterable[tuple[int, int]]
) -> Floats:
    """Return the parameters that are left after these rounds, the best first.

    The objective keeps the share of the rows that the sample's own risk does.
    """
    X, risk = sample.design.matmul(np.eye(sample.n_params)), sample.risk
    # The clipping keeps sums of squares from overflowing.
    table = np.ascontiguousarray(np.vstack([X.T, sample.targets]).clip(-1e70, 1e70))
    ridge = np.ascontiguousarray(sample.ridge_hessian())
    kernel = LeastTrimmed(table, risk.mass, risk.kept_share, ridge)
    subsets = kernel.fit_subsets(starts.draws, starts.size)
    params = np.vstack([*map(kernel.fit_weighted, starts.weights), subsets])
    for n_steps, n_going_on in rounds:
        objectives = kernel.concentrate(params, n_steps, TOL)
        # Starts that have reached the same objective count once.
        ranks = np.round(np.log(objectives + sample.floor + TINY), 9)
        params = params[np.unique(ranks, return_index=True)[1][:n_going_on]]
    return params[:, None]
