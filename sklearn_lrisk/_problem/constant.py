"""The problem of the best classifier that ignores its features."""

import numpy as np

from .design import LocalDesign
from .linear import LinearProblem
from .losses import Loss


def constant_problem(problem: LinearProblem) -> LinearProblem:
    """Return a problem with one row for each class, and one feature that is 0."""
    masses = problem.loss.class_masses(problem.risk.mass)
    return LinearProblem.build(
        LocalDesign(np.zeros((len(masses), 1))),
        Loss.logistic(np.arange(len(masses)), problem.loss.n_outputs),
        problem.risk.on(masses),
        penalty=1.0,
        intercept=problem.intercept,
    )
