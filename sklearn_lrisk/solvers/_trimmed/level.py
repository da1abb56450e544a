"""Finding how much to trim: the parts that regression and k-means share."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, stdtrit

from ..._problem.sample import Problem
from ..._risks.rows import RowRisk
from ..._utils.typing import Floats, Mask
from ..._utils.warn import warn
from ...spectra import Truncated

# The kept set all but always settles within a few rounds. It can also cycle.
MAX_ROUNDS = 30
# A change of this share of the mass no longer matters.
SETTLED = 1e-4
# A sample with more distinct rows than this may have left some out.
_MANY_ROWS = 1000
# The median of the absolute value of a standard normal variable.
MEDIAN_DEVIATION = 0.6745


def at_level(problem: Problem, share: float) -> Problem:
    """Return the problem that keeps this share of the mass, and at least half."""
    spectrum = Truncated(float(np.clip(share, 0.5, 1)))
    return replace(problem, risk=RowRisk(spectrum, problem.risk.mass))


def share_of(problem: Problem, kept: Mask) -> float:
    """Return the share of the mass that is kept, which is exactly 1 if all is."""
    return 1 - float(problem.risk.mass @ ~kept)


def count_distinct(problem: Problem, sample: Problem) -> int:
    """Estimate the number of distinct rows, from a canonical sample."""
    n = sample.design.shape[0]
    return problem.risk.n_active if n > _MANY_ROWS else n


def reweight(
    problem: Problem,
    params: Floats,
    kept: Mask,
    choose: Callable[[Floats, Mask], Mask],
    refit: Callable[[Problem, Floats], Floats],
) -> tuple[Floats, Mask]:
    """Choose rows by the kept ones' scale, and refit on them, until the set settles."""
    for number in range(MAX_ROUNDS):
        before, kept = kept, choose(params, kept)
        if number and problem.risk.mass @ (kept != before) <= SETTLED:
            break
        params = refit(at_level(problem, share_of(problem, kept)), params)
    return params, kept


def widened(n_scales: float, freedom: float) -> float:
    """Return the cutoff of Student's t that has this normal cutoff's tail."""
    return float(stdtrit(max(freedom, 1), ndtr(n_scales)))


def warn_too_few(n_rows: int, needed: int, of: str) -> None:
    """Say that no scale can be estimated."""
    warn(
        f"Truncated('auto') has too few rows to estimate a scale: {n_rows} distinct "
        f"ones, where {of} need {needed}. It keeps all rows. To trim anyway, give a "
        "number, such as Truncated(0.9)."
    )
