"""Reweighting: cut off the rows that a fit does not explain, refit, and repeat.

See Rousseeuw and Leroy, "Robust Regression and Outlier Detection", 1987.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.special import ndtr, stdtrit

from .._problem.convex.linear import LinearProblem
from .._utils.typing import Floats, Mask
from .._utils.warn import warn

# The kept rows nearly always settle within a few rounds, but they can also cycle.
_MAX_ROUNDS = 30
# They have settled when a round changes less than this share of the mass.
_SETTLED = 1e-4
# A sample with more distinct rows than this may have left some out.
_MANY_ROWS = 1000
# A regression keeps the rows within this many scales: all but 0.3% of Gaussian noise.
CUTOFF = 3.0

Cut = TypeVar("Cut", bound=Any)


class Inliers(NamedTuple):
    """The rows that a linear model keeps. They do not depend on its penalty."""

    mask: Mask
    scale: float = np.nan  # the standard deviation of their noise, in a regression
    noise: dict[str, Any] | None = None  # a model of each row's own, if they differ
    confidence: Any = None  # in a classification, the chance that each label is right
    suggested: Any = None  # and the likeliest true class


def settle(
    cut: Cut,
    refit_and_cut: Callable[[Cut], Cut],
    mass: Floats,
    tol: float = _SETTLED,
) -> Cut:
    """Repeat until the rows no longer change. A cut holds them in its mask ``kept``."""
    for _ in range(_MAX_ROUNDS):
        before, cut = cut, refit_and_cut(cut)
        if mass @ (cut.kept != before.kept) <= tol:
            break
    return cut


def count_distinct(problem: LinearProblem, sample: LinearProblem) -> int:
    """Estimate the number of distinct rows, from a canonical sample."""
    n = sample.design.shape[0]
    return problem.risk.n_active if n > _MANY_ROWS else n


def widened(n_scales: float, freedom: float) -> float:
    """Return the cutoff of Student's t that has this normal cutoff's tail."""
    return float(stdtrit(max(freedom, 1), ndtr(n_scales)))


def warn_too_few(n_rows: int, needed: int, of: str) -> None:
    """Say that no scale can be estimated."""
    warn(
        "Truncated('auto') has too few rows to estimate a scale, so it keeps them all. "
        f"There are {n_rows} distinct rows, and {of} need {needed}. To trim anyway, "
        "give a number, such as Truncated(0.9)."
    )
