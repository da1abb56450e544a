"""An order of the rows that depends neither on units nor on the order they came in."""

import numpy as np

from ..._kernels.sampling import inverse_cdf
from ..._problem.linear import LinearProblem
from ..._utils.typing import Floats, Indices


def row_keys(problem: LinearProblem, signs: Floats | float = 1.0) -> Floats:
    """Return a fixed projection of the standardised rows."""
    deviations = np.sqrt(
        problem.variance if problem.intercept else problem.mean_squares
    )
    direction = signs * np.random.default_rng(0).uniform(1, 2, len(deviations))
    direction /= np.where(deviations > 0, deviations, np.inf)
    return problem.design.matmul(np.append(direction, 0)[None])[:, 0]


def invariant_sample(
    problem: LinearProblem, size: int, rng: np.random.Generator
) -> tuple[Indices, Floats]:
    """Return up to ``size`` distinct rows of a regression, and their weights.

    The same rows come in the same order if a column or the target is rescaled or
    shifted, and if the rows are shuffled, or repeated in place of weights.
    """
    risk, design = problem.risk, problem.design
    # This median is the same whichever way the target points.
    below, above = (risk.quantile(sign * problem.targets, 0.5) for sign in (1, -1))
    targets = problem.targets - (below - above) / 2
    # Bounded values give each column a sign that no single row decides.
    unit = risk.quantile(np.abs(targets), 0.5) or risk.mass @ np.abs(targets) or 1
    bounded = np.arctan2(targets, unit)
    bounded -= risk.mass @ bounded
    bounded *= np.copysign(1, risk.mass @ (bounded * bounded * bounded))
    signs = np.copysign(1, design.rmatmul(risk.mass, bounded[:, None])[0, :-1])
    keys = row_keys(problem, signs) + bounded
    rows: Indices = np.flatnonzero(risk.mass)
    rows = rows[np.argsort(keys[rows])]
    weights = risk.mass[rows]
    if np.count_nonzero(np.diff(keys[rows])) >= size or len(rows) > 10 * size:
        levels = (np.arange(size) + rng.random(size)) / size
        draws, counts = np.unique(inverse_cdf(weights, levels), return_counts=True)
        rows, weights = rows[draws], counts / size
    # A sentinel can swamp its column's part in the keys, so they do not prove a copy.
    direction = np.random.default_rng(0).uniform(1, 2, problem.shape)
    marks = keys[rows], problem.targets[rows], design.take(rows).matmul(direction)
    _, first, copies = np.unique(
        np.column_stack(marks), axis=0, return_index=True, return_inverse=True
    )
    return rows[first], np.bincount(copies.ravel(), weights).astype(float)
