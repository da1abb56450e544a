"""An order of the rows that depends neither on units nor on the order they came in."""

from dataclasses import replace

import numpy as np

from .._problem.convex.linear import LinearProblem
from .._problem.design.sample import distinct_rows, draw_evenly
from .._utils.typing import Floats, Indices

# The heaviest rows, this many for each parameter, are cut down to one common weight.
_HEAVY_PER_PARAM = 15


def row_keys(problem: LinearProblem, marks: Floats) -> Floats:
    """Return a fixed projection of the standardised rows.

    Each column is first turned to rise with ``marks``, which have a mean of 0.
    """
    signs = np.copysign(
        1, problem.design.rmatmul(problem.risk.mass, marks[:, None])[0, :-1]
    )
    deviations = np.sqrt(
        problem.variance if problem.intercept else problem.mean_squares
    )
    direction = signs * np.random.default_rng(0).uniform(1, 2, len(deviations))
    direction /= np.where(deviations > 0, deviations, np.inf)
    return problem.design.matmul(np.append(direction, 0)[None])[:, 0]


def _bounded_targets(problem: LinearProblem) -> Floats:
    """Return the targets on a bounded scale that depends on no unit, shift or sign."""
    risk = problem.risk
    # This median is the same whichever way the target points.
    below, above = (risk.quantile(sign * problem.targets, 0.5) for sign in (1, -1))
    targets = problem.targets - (below - above) / 2
    # Bounded values give each column a sign that no single row decides.
    unit = risk.quantile(np.abs(targets), 0.5) or risk.mass @ np.abs(targets) or 1
    bounded = np.arctan2(targets, unit)
    bounded -= risk.mass @ bounded
    bounded *= np.copysign(1, risk.mass @ (bounded * bounded * bounded))
    return bounded


def _with_capped_weights(
    problem: LinearProblem, keys: Floats, bounded: Floats
) -> LinearProblem:
    """Return a regression in which no few rows hold much of the weight.

    Otherwise they could make up the best half, and be fitted exactly. The cap applies
    to distinct rows, so that weights still equal repeated rows. Rows with the same
    features are scaled alike, so that a common target still outvotes rare ones.
    """
    risk, active = problem.risk, problem.risk.mass > 0
    points = np.unique(keys, return_inverse=True)[1]
    distinct = np.unique((keys + bounded)[active], return_index=True)[1]
    places = points[active][distinct]
    totals = np.bincount(points, risk.mass)
    means = totals / np.maximum(np.bincount(places, minlength=len(totals)), 1)
    heaviest = np.sort(means[places])[-_HEAVY_PER_PARAM * problem.n_params :]
    if heaviest[-1] <= heaviest[0] * (1 + 1e-9):
        return problem
    factors = heaviest[0] / np.maximum(means, heaviest[0])
    return replace(problem, risk=risk.on(risk.mass * factors[points]))


def invariant_sample(
    problem: LinearProblem, size: int, rng: np.random.Generator
) -> tuple[LinearProblem, Indices, Floats]:
    """Return a regression with capped weights, and up to ``size`` rows with theirs.

    The same distinct rows come in the same order if a column or the target is rescaled
    or shifted, and if the rows are shuffled, or repeated in place of weights.
    """
    bounded = _bounded_targets(problem)
    keys = row_keys(problem, bounded)
    problem, keys = _with_capped_weights(problem, keys, bounded), keys + bounded
    rows: Indices = np.flatnonzero(problem.risk.mass)
    rows = rows[np.argsort(keys[rows])]
    weights = problem.risk.mass[rows]
    if np.count_nonzero(np.diff(keys[rows])) >= size or len(rows) > 10 * size:
        draws, counts = draw_evenly(weights, size, rng)
        rows, weights = rows[draws], counts / size
    # Equal keys do not prove that rows are copies, since a sentinel can shrink its
    # column's part in them to nothing. So the raw rows are compared too.
    return problem, *distinct_rows(problem, rows, weights, keys[rows])
