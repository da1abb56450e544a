"""Reweighting: cut off the rows that a fit does not explain, refit, and repeat.

See Rousseeuw and Leroy, "Robust Regression and Outlier Detection", 1987.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.special import ndtr, stdtrit

from .._utils.typing import Floats, Mask

# The kept rows nearly always settle within a few rounds, but they can also cycle.
_MAX_ROUNDS = 30
# They have settled when a round changes less than this share of the mass.
_SETTLED = 1e-4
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


def widened(n_scales: float, freedom: float) -> float:
    """Return the cutoff of Student's t that has this normal cutoff's tail."""
    return float(stdtrit(max(freedom, 1), ndtr(n_scales)))
