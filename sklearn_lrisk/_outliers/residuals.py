"""Finding the outliers of a regression: reweighted least trimmed squares.

It starts from the fit of about half of the rows, which no minority can mislead. It
then keeps the rows within a few scales, refits, and repeats. See Rousseeuw and Leroy,
"Robust Regression and Outlier Detection", 1987. The user's penalty plays no part,
since its effect depends on the columns' units. Last, if the noise is uneven, each row
is judged by its own scale.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, ndtri

from .._problem.convex.linear import LinearProblem
from .._problem.penalties.base import Ridge
from .._problem.penalties.elastic_net import make_penalty
from .._problem.restating.basis import Basis
from .._problem.restating.conditioning import Rebasing
from .._problem.trimming import keeping_share
from .._utils.typing import Floats, Indices, Mask
from .._utils.warn import warn
from ..solvers._monitor import Settings
from ..solvers._nonconvex.fast_lts import FINAL_STEPS, SubsetStarts, is_compiled
from ..solvers._nonconvex.subsets import Subsets, central_rows
from ..solvers._nonconvex.trimmed_starts import TRIAL_STEPS, best_start, sample_size
from .invariant import invariant_sample
from .least_squares import LeastSquares, residuals_of
from .rare_groups import regroup
from .reweighting import CUTOFF, Inliers, settle, widened
from .shifted_groups import WINDOW, separate
from .ties import Ties, exact_error
from .uneven_noise import by_own_scale

# A scale needs this many spare rows, and as many as the model has parameters.
_MIN_SPARE_ROWS = 4
# With fewer rows for each feature, the best half often fits too well by chance.
_ROWS_PER_FEATURE = 5
# A scale below this share of another is smaller by more than chance explains.
_MUCH_LESS = 0.8
# The error of the fit at a remote row widens its cutoff by at most this factor.
_MAX_WIDENING = 2.0
# The reweighting needs no exact optimum, so few of the starts go on.
_ROUNDS = (0, 50), (1, 10), (2, 2), (FINAL_STEPS, 1)
# A slight ridge decides the coefficients that the rows of a start leave open.
_SLIGHT = 1e-7


class _Cut(NamedTuple):
    """A fit, and the rows within its cutoff."""

    params: Floats
    kept: Mask
    scale: float
    n_scales: float  # the cutoff, unless ties raise it
    cutoff: float


def find_inliers(
    problem: LinearProblem, n_init: int | None, settings: Settings
) -> Inliers:
    """Return the rows that are no outliers, for least squares over rows."""
    # The clipping keeps the squares of any outliers finite.
    given, targets = problem, np.clip(problem.targets, -1e145, 1e145)
    problem, rng = replace(problem, targets=targets, penalty=Ridge(0.0)), settings.rng
    problem, rows, weights = invariant_sample(problem, sample_size(problem), rng)
    # Repeated rows say no more about the noise than one does. A large sample may have
    # left some distinct rows out.
    n = problem.risk.n_active if len(rows) > 1000 else len(rows)
    p = problem.design.shape[1] + problem.intercept
    if not _has_enough_rows(n, p, problem.design.shape[1]):
        return Inliers(np.ones(problem.design.shape[0], bool))
    settings.announce(f"Trimmed search: racing starts on {len(rows)} rows")
    central = central_rows(problem.take(rows, weights))
    problem = _well_conditioned(problem, rows, central)
    sample, share = problem.take(rows, weights), (n + p + 1) // 2 / n
    half, n_scales = _best_half(sample, share, central), float(ndtri((1 + share) / 2))

    def settle_half(params: Floats) -> tuple[_Cut, Ties, Floats]:
        errors = np.abs(residuals_of(sample, params))
        kept = errors <= sample.risk.quantile(errors, share)
        params = LeastSquares(sample, sample.risk.mass * kept).fit()
        ties = Ties(sample, params, kept)
        return _settle(sample, kept, n_scales, ties, len(rows)), ties, params

    subsets = Subsets(half, central, rng).starts(n_init)
    fit, ties, start = settle_half(best_start(half, subsets, _ROUNDS, rng))
    # The best half may hold a tight cluster of leverage points. Once it has settled,
    # that fit has much more noise than the fit from the central rows.
    params = best_start(half, SubsetStarts([central]), [(TRIAL_STEPS, 1)], rng)
    error = sample.risk.quantile(np.abs(residuals_of(sample, params)), share)
    if error / n_scales < (enough := _MUCH_LESS * fit.scale):
        other = settle_half(params)
        fit, ties, start = other if other[0].scale < enough else (fit, ties, start)
    ties.warn_if_ambiguous()

    kept = np.abs(residuals_of(problem, fit.params)) <= fit.cutoff
    if n > len(rows):  # The sample may lack the clean rows of a rare category.
        kept = regroup(problem, kept, fit.cutoff, sample, fit.kept)
    fit = _settle(problem, kept, fit.n_scales, ties, n)
    errors = np.abs(residuals_of(problem, fit.params))
    kept, scale, cutoff = fit.kept, fit.scale, fit.cutoff

    def size(mass: Floats) -> float:
        """Return the number of rows of equal weight that would be as informative."""
        return float(n / len(rows) * mass.sum() / (mass @ mass))

    least, near = ties.least_cutoff(fit.params), errors < WINDOW * scale
    if is_noisy := scale > exact_error(problem, fit.params):
        starts = [fit.params, start]
        counts = fit.n_scales, n, size(sample.risk.mass)
        if found := separate(problem, starts, scale, least / CUTOFF, *counts):
            kept, scale = found
            near, cutoff = kept, fit.n_scales * scale
    kept, noise = regroup(problem, kept, cutoff, problem, kept), None
    # Many copies of one sentinel must not make the kept rows seem few.
    n_rows = size(sample.risk.mass * kept[rows])
    if own := is_noisy and by_own_scale(problem, near, kept, scale, least, n_rows):
        kept, noise = own.kept, own.noise.for_user(problem, given)._asdict()
        scale = problem.risk.on(problem.risk.mass * kept).quantile(own.scales, 0.5)
    if given.risk.mass @ kept < 0.5:
        errors = np.where(kept, 0, errors)
        kept = errors <= given.risk.quantile(errors, 0.5)
    return Inliers(kept, scale, noise)


def _has_enough_rows(n: int, n_params: int, d: int) -> bool:
    """Return whether so many distinct rows give a scale, and warn if they are few."""
    needed = n_params + max(n_params, _MIN_SPARE_ROWS)
    if n < needed:
        warn(
            "Truncated('auto') has too few rows to estimate a scale, so it keeps them "
            f"all. There are {n} distinct rows, and {d} features need {needed}. To "
            "trim anyway, give a number, such as Truncated(0.9)."
        )
    elif n < _ROWS_PER_FEATURE * d:
        warn(
            "The table is too small for Truncated('auto') to be sure of outliers: "
            f"it has {n} distinct rows for {d} features. With "
            f"under {_ROWS_PER_FEATURE} rows for each feature, a subset fits well by "
            "chance, and clean rows may be trimmed. Check them, or use fewer features."
        )
    return n >= needed


def _well_conditioned(
    problem: LinearProblem, rows: Indices, central: Floats
) -> LinearProblem:
    """Centre and decorrelate by the central rows, since outliers could mislead."""
    weights = np.zeros(problem.design.shape[0])
    weights[rows] = central
    if problem.intercept:
        center = problem.design.take(rows).median(central)
        problem = replace(problem, design=problem.design.centered(center, True))
    rebasing = Rebasing.for_solver(problem, weights)
    return problem if rebasing is None else rebasing.problem


def _best_half(sample: LinearProblem, share: float, central: Floats) -> LinearProblem:
    """Return the problem of the best rows, in which no feature's unit matters."""
    half = replace(keeping_share(sample, share), basis=Basis.identity(sample.n_params))
    if is_compiled(half):
        return half
    variance = sample.design.mean_and_variance(central)[1]
    variance = np.where(variance > 0, variance, sample.variance)
    return replace(half, penalty=make_penalty(_SLIGHT, 0, variance[None]))


def _settle(
    problem: LinearProblem, kept: Mask, n_scales: float, ties: Ties, n: int
) -> _Cut:
    """Refit and choose rows until they settle. The first were cut at ``n_scales``."""
    mass = problem.risk.mass

    def refit_and_cut(last: _Cut) -> _Cut:
        weights = mass * last.kept
        fit = LeastSquares(problem, weights)
        params, freedom = fit.fit(), n * weights.sum() - fit.rank
        errors = np.abs(residuals_of(problem, params))
        variance = weights @ errors**2 * n / max(freedom, 1)
        scale = float(np.sqrt(variance / _variance_within(last.n_scales)))
        n_scales = widened(CUTOFF, freedom)
        median, least = problem.risk.quantile(errors, 0.5), ties.least_cutoff(params)
        cutoff = max(n_scales * scale, median, least)
        kept = errors <= cutoff
        # The residual of a row that was left out also carries the error of the fit.
        near = np.flatnonzero(~last.kept & ~kept & (errors <= _MAX_WIDENING * cutoff))
        if len(near):
            reach = n_scales * scale * np.sqrt(1 + fit.leverages(near))
            kept[near] = errors[near] <= reach
        return _Cut(params, kept, scale, n_scales, cutoff)

    return settle(
        _Cut(np.empty(0), kept, np.nan, n_scales, np.nan), refit_and_cut, mass
    )


def _variance_within(cutoff: float) -> float:
    """Return the variance of a standard normal variable, cut off on both sides."""
    return float(gammainc(1.5, cutoff**2 / 2) / gammainc(0.5, cutoff**2 / 2))
