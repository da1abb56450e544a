"""The problem of the best classifier that ignores its features."""

import numpy as np

from .design import LocalDesign
from .linear import LinearProblem
from .penalty import Ridge


def constant_problem(problem: LinearProblem) -> LinearProblem:
    """Return a problem with one row for each class, and one feature that is 0."""
    masses = problem.class_masses(problem.risk.mass)
    return LinearProblem.build(
        LocalDesign(np.zeros((len(masses), 1))),
        np.arange(len(masses), dtype=float),
        problem.loss,
        problem.risk.on(masses),
        Ridge(1.0),
        intercept=problem.intercept,
    )
