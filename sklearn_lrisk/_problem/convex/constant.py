"""The problem of the best classifier that ignores its features."""

import numpy as np

from ..design.base import LocalDesign
from ..penalties.base import Ridge
from .linear import LinearProblem


def constant_problem(problem: LinearProblem) -> LinearProblem:
    """Return a problem with a row for each class in each group, and a feature of 0."""
    risk, n_classes = problem.risk, max(problem.shape[0], 2)
    cells = problem.targets.astype(np.intp)
    if risk.groups is not None:
        cells += n_classes * risk.groups
    _, rows, cell = np.unique(cells, return_index=True, return_inverse=True)
    return LinearProblem.build(
        LocalDesign(np.zeros((len(rows), 1))),
        problem.targets[rows],
        problem.loss,
        risk.take(rows, np.bincount(cell, risk.mass).astype(float)),
        Ridge(1.0),
        intercept=problem.intercept,
    )
