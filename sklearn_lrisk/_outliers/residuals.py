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
from scipy import sparse
from scipy.special import gammainc, ndtri

from .._problem.convex.linear import LinearProblem
from .._problem.design.base import LocalDesign
from .._problem.penalties.base import Ridge
from .._problem.restating.conditioning import Rebasing
from .._problem.trimming import at_level
from .._utils.robust import standardizing
from .._utils.typing import Floats, Indices, Mask
from .._utils.validation import canonical
from .._utils.warn import warn
from ..solvers._monitor import Settings
from ..solvers._nonconvex.subsets import central_rows
from ..solvers._nonconvex.trimmed_starts import central_fit, sample_size, search_on
from .invariant import invariant_sample, with_capped_weights
from .least_squares import LeastSquares, residuals_of
from .rare_groups import regroup, well_supported
from .reweighting import CUTOFF, Inliers, count_distinct, settle, warn_too_few, widened
from .shifted_groups import separate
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
# The rows within this many scales show whether the noise is uneven.
_NEAR = 6.0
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
    problem = with_capped_weights(replace(problem, targets=targets, penalty=Ridge(0.0)))
    rows, weights = invariant_sample(problem, sample_size(problem), settings.rng)
    sample = problem.take(rows, weights)
    # Repeated rows say no more about the noise than one does.
    n, p = count_distinct(problem, sample), problem.design.shape[1] + problem.intercept
    needed = p + max(p, _MIN_SPARE_ROWS)
    if n < needed:
        warn_too_few(n, needed, f"{problem.design.shape[1]} features")
        return Inliers(np.ones(problem.design.shape[0], bool))
    if n < _ROWS_PER_FEATURE * problem.design.shape[1]:
        warn(
            "The table is too small for Truncated('auto') to be sure of outliers: "
            f"it has {n} distinct rows for {problem.design.shape[1]} features. With "
            f"under {_ROWS_PER_FEATURE} rows for each feature, a subset fits well by "
            "chance, and sound rows may be trimmed. Check them, or use fewer features."
        )
    problem = _well_conditioned(problem, sample, rows)
    sample, share = problem.take(rows, weights), (n + p + 1) // 2 / n
    half = _standardized(at_level(sample, share))

    def settle_half(params: Floats) -> tuple[_Cut, Ties, Floats]:
        errors = np.abs(residuals_of(half, params))
        kept = errors <= sample.risk.quantile(errors, share)
        params = LeastSquares(sample, sample.risk.mass * kept).fit()
        ties, n_scales = Ties(sample, params, kept), float(ndtri((1 + share) / 2))
        return _settle(sample, kept, n_scales, ties, len(rows)), ties, params

    fit, ties, start = settle_half(search_on(half, n_init, settings))
    # The best half may hold a tight cluster of leverage points. Once it has settled,
    # that fit has much more noise than the fit from the central rows.
    central = settle_half(central_fit(half))
    if central[0].scale < _MUCH_LESS * fit.scale:
        fit, ties, start = central
    ties.warn_if_ambiguous()

    kept = np.abs(residuals_of(problem, fit.params)) <= fit.cutoff
    kept = regroup(problem, well_supported(sample, fit.kept), kept, fit.cutoff)
    fit = _settle(problem, kept, fit.n_scales, ties, n)
    kept, scale, cutoff = fit.kept, fit.scale, fit.cutoff

    def size(mass: Floats) -> float:
        """Return the number of rows of equal weight that would be as informative."""
        return float(n / len(rows) * mass.sum() / (mass @ mass))

    least = ties.least_cutoff(fit.params)
    near = np.abs(residuals_of(problem, fit.params)) < _NEAR * scale
    if is_noisy := scale > exact_error(problem, fit.params):
        # In a small table, outliers can have bent the present fit so far that only the
        # fit of the best half still shows them.
        starts = [fit.params, start] if n == len(rows) else [fit.params]
        counts = fit.n_scales, n, size(sample.risk.mass)
        if found := separate(problem, starts, scale, least / CUTOFF, *counts):
            near, kept, scale = found.mask, found.mask, found.scale
            cutoff = fit.n_scales * scale
    kept = regroup(problem, well_supported(problem, kept), kept, cutoff)
    # Many copies of one sentinel must not make the kept rows seem few.
    n_rows = size(sample.risk.mass * kept[rows])
    inliers = Inliers(kept, scale)
    own = is_noisy and by_own_scale(problem, near | kept, inliers, least, n_rows)
    if not own:
        return inliers
    scale = problem.risk.on(problem.risk.mass * own.kept).quantile(own.scales, 0.5)
    return Inliers(own.kept, scale, own.noise.for_user(problem, given)._asdict())


def _well_conditioned(
    problem: LinearProblem, sample: LinearProblem, rows: Indices
) -> LinearProblem:
    """Centre and decorrelate by the central rows, since outliers could mislead."""
    if problem.intercept:
        center = sample.design.median(sample.risk.mass)
        problem = replace(problem, design=problem.design.centered(center, True))
    weights = np.zeros(problem.design.shape[0])
    weights[rows] = central_rows(sample)
    rebasing = Rebasing.for_solver(problem, weights)
    return problem if rebasing is None else rebasing.problem


def _standardized(sample: LinearProblem) -> LinearProblem:
    """Return a copy in the units of its central rows, with a slight penalty."""
    design, mass = sample.design, sample.risk.mass
    central = design.mean_and_variance(central_rows(sample))[1]
    whole = design.mean_and_variance(mass)[1]
    # A smaller unit would make the squares of the other rows overflow.
    variance = np.where(central > 1e-250 * whole, central, whole)
    scale = sparse.diags_array(standardizing(variance))
    X = design.gather(np.arange(len(mass))).astype(float)
    X = canonical(X @ scale) if design.is_sparse else (X - design.center) @ scale
    return LinearProblem.build(
        LocalDesign(X if design.is_sparse else np.ascontiguousarray(X)),
        sample.targets,
        sample.loss,
        sample.risk,
        Ridge(_SLIGHT),
        sample.intercept,
    )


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
