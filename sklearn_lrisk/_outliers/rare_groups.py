"""Bringing back groups of rows that have a coefficient to themselves.

Once the clean rows of a rare category are trimmed, nothing moves its coefficient toward
them. So the directions that rest on a few kept rows, or on none, are fitted anew to all
the rows that they move. That changes the prediction of no other row.
"""

import numpy as np

from .._problem.convex.linear import LinearProblem
from .._problem.design.base import LocalDesign
from .._utils.typing import TINY, Mask
from .least_squares import LeastSquares, residuals_of

# Above this leverage, as in a category of five rows, a row sways its own prediction.
_HIGH_LEVERAGE = 0.19
_TIMES_MEAN = 3  # it must also be this multiple of the mean leverage
_ALONE = 0.9  # above this leverage a row determines its prediction, whatever the mean
# A group is refitted with each row's weight divided by these powers of its error in
# turn. The power 1 leads to the median, and 2 on to the nearest rows that agree.
_POWERS = [1] * 20 + [2] * 8
_CLOSE = 3  # errors that are this many times less than the cutoff all weigh the same
# A group of n rows that agree may lie up to 10**n standard deviations of the target
# from the other rows. So a rare category comes back, and a lone sentinel does not.
_REACH_PER_ROW = 10.0


def _well_supported(problem: LinearProblem, kept: Mask) -> LeastSquares:
    """Return the fit of the kept rows, without the rare or mostly trimmed groups."""
    weights = problem.risk.mass * kept
    fit = LeastSquares(problem, weights)
    usual = fit.rank / np.count_nonzero(weights)
    checked = fit.leverages() < np.clip(_TIMES_MEAN * usual, _HIGH_LEVERAGE, _ALONE)
    # The prediction of this fit is, in each category, its trimmed over its kept mass.
    trimmed = fit.step(np.ones(len(kept)), problem.risk.mass - weights)
    outvoted = problem.design.matmul(trimmed)[:, 0] > 1
    for support in checked & ~outvoted, checked:
        if support[weights > 0].all():
            break
        if np.count_nonzero(weights[support]) >= 2 * fit.rank:
            return LeastSquares(problem, weights * support)
    return fit


def regroup(
    problem: LinearProblem, kept: Mask, cutoff: float, sample: LinearProblem, used: Mask
) -> Mask:
    """Judge anew the rows that the ``used`` rows of a sample say little about."""
    support = _well_supported(sample, used)
    rows, moves, _ = support.undetermined(problem)
    if len(rows) == 0:
        return kept
    errors = distances = residuals_of(problem, support.fit())[rows]
    risk = problem.risk.on(problem.risk.mass[rows])
    groups = LinearProblem.build(
        LocalDesign(moves), distances, problem.loss, risk, problem.penalty, False
    )
    close = max(cutoff / _CLOSE, 1e-150)
    for power in _POWERS:
        closeness = close / np.maximum(np.abs(errors), close)
        step = LeastSquares(groups, risk.mass * closeness**power + TINY).step(errors)
        errors = errors - groups.design.matmul(step)[:, 0]
    agree, kept = np.abs(errors) <= cutoff, kept.copy()
    kept[rows] = False
    if agree.any() and (others := problem.risk.mass * kept).any():
        leverages = LeastSquares(groups, risk.mass * agree).leverages()
        reach = _REACH_PER_ROW ** (1 / np.maximum(leverages, 0.01))
        targets = problem.targets[others > 0]
        spread = np.sqrt(np.cov(targets, aweights=others[others > 0], ddof=0))
        agree &= np.abs(distances) / reach <= max(float(spread), cutoff)
    kept[rows] = agree
    return kept
