"""Finding the outliers of a regression: reweighted least trimmed squares.

It starts from the fit of about half of the rows, which no minority can mislead. It
then keeps the rows within a few scales, refits, and repeats. See Rousseeuw and Leroy,
"Robust Regression and Outlier Detection", 1987.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, ndtri

from ..._problem.linear import LinearProblem
from ..._problem.rounding import exact_loss
from ..._utils.typing import Floats, Mask
from .._full_batch.auto import choose
from .._monitor import Settings, Start
from .alternation import alternate_from
from .level import (
    MEDIAN_DEVIATION,
    at_level,
    count_distinct,
    reweight,
    share_of,
    warn_too_few,
    widened,
)
from .search import central_fit, search_on, search_sample

# Rows within this many scales are kept, which flags 0.3% of Gaussian noise.
_CUTOFF = 3.0
# A scale needs this many spare rows, and as many as the model has parameters.
_MIN_SPARE_ROWS = 4
# A scale below this share of another is not so by chance.
_MUCH_LESS = 0.8
# A discrete target's neighbouring values are within this many of its steps.
_NEIGHBOUR = 1.5
# A value of the target that has this share of the first rows kept is a tie, not noise.
_TIED = 1 / 3


class Level(NamedTuple):
    """The problem at the level that was found, a start for it, and the noise."""

    problem: LinearProblem
    start: Start | None
    scale: float


def find_level(problem: LinearProblem, n_init: int | None, settings: Settings) -> Level:
    """Return the share to keep, for least squares over rows."""
    sample = search_sample(problem, settings.rng)
    # Repeated rows say no more about the noise than one does.
    n, p = count_distinct(problem, sample), problem.design.shape[1] + problem.intercept
    needed = p + max(p, _MIN_SPARE_ROWS)
    if n < needed:
        warn_too_few(n, needed, f"{problem.design.shape[1]} features")
        return Level(at_level(problem, 1), None, np.nan)
    share = (n + p + 1) // 2 / n
    half, solver = at_level(sample, share), choose(problem)
    quiet = replace(settings, listener=None, max_iter=1)

    def refit(problem: LinearProblem, params: Floats) -> Floats:
        return alternate_from(solver, problem, Start(params), quiet).params

    def settle(rows: LinearProblem, params: Floats) -> Level:
        rule = _Rule(rows, sample, params, share, n, p)
        params, kept = reweight(rows, params, rule.first, rule.choose, refit)
        return Level(at_level(rows, share_of(rows, kept)), Start(params), rule.scale)

    params = search_on(half, n_init, settings)
    # A tight cluster of leverage points can make the best half one that holds them.
    # The fit that keeps them has much more noise than that of the central rows.
    central = central_fit(half, settings)
    if settle(sample, central).scale < _MUCH_LESS * settle(sample, params).scale:
        params = central
    return settle(problem, params)


class _Rule:
    """Which rows are within a few scales, for ``n`` rows and ``p`` parameters."""

    def __init__(
        self,
        problem: LinearProblem,
        sample: LinearProblem,
        params: Floats,
        share: float,
        n: int,
        p: int,
    ) -> None:
        self._problem, self._sample, self._n, self._p = problem, sample, n, p
        errors = _errors(problem, params)
        self.first = errors <= problem.risk.quantile(errors, share)
        # Where the kept errors were cut off, in scales.
        self._truncation = float(ndtri((1 + share) / 2))
        self._step, self._untied = _ties(sample, params, share)
        self.scale = np.nan

    def choose(self, params: Floats, kept: Mask) -> Mask:
        """Estimate the scale from the kept rows, and return the rows within reach."""
        problem, errors = self._problem, _errors(self._problem, params)
        mass = problem.risk.mass[kept]
        n_kept = self._n * mass.sum()
        freedom = max(n_kept - self._p, 1)
        variance = mass @ errors[kept] ** 2 / mass.sum() * n_kept / freedom
        self.scale = float(np.sqrt(variance / _variance_within(self._truncation)))
        # A row that was left out also carries the error of the fit.
        self._truncation = widened(_CUTOFF, freedom) * np.sqrt(n_kept / freedom)
        cutoff = max(
            self._truncation * self.scale,
            problem.risk.quantile(errors, 0.5),
            self._least_cutoff(params),
        )
        return errors <= cutoff

    def _least_cutoff(self, params: Floats) -> float:
        """Return what keeps exact fits and ties from shrinking the scale to 0."""
        least = max(
            np.sqrt(2 * exact_loss(self._problem, params)), _NEIGHBOUR * self._step
        )
        if self._untied is None:
            return least
        typical = self._sample.risk.on(self._untied).quantile(
            _errors(self._sample, params), 0.5
        )
        return max(least, _CUTOFF * typical / MEDIAN_DEVIATION)


def _errors(problem: LinearProblem, params: Floats) -> Floats:
    return np.abs(problem.design.matmul(params)[:, 0] - problem.targets)


def _variance_within(cutoff: float) -> float:
    """Return the variance of a standard normal variable, cut off on both sides."""
    return float(gammainc(1.5, cutoff**2 / 2) / gammainc(0.5, cutoff**2 / 2))


def _ties(
    sample: LinearProblem, params: Floats, share: float
) -> tuple[float, Floats | None]:
    """Return a discrete target's step, and the masses of rows outside a large tie."""
    mass, errors = sample.risk.mass, _errors(sample, params)
    values, numbers = np.unique(sample.targets, return_inverse=True)
    if len(values) == 1:
        return 0.0, None
    is_discrete = len(values) <= len(mass) / 2
    step = float(np.median(np.diff(values))) if is_discrete else 0.0
    kept = np.bincount(numbers, mass * (errors <= sample.risk.quantile(errors, share)))
    if kept.max() < _TIED * kept.sum():
        return step, None
    return step, mass * (numbers != kept.argmax())
