"""By how much a bootstrap understates the spread of each coefficient.

A bootstrap sees the noise only through the residuals. Where few units decide a
coefficient, the fit has absorbed much of their noise, and what is left is itself
uncertain. Both effects depend on the design alone, so they are computed here for least
squares on the same rows, with noise of equal size in each row and in each group.

The idea is that of Bell and McCaffrey, "Bias reduction in standard errors for linear
regression with multi-stage samples", 2002.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._problem.convex.linear import LinearProblem
from .._problem.design.base import Design
from .._utils.robust import standardizing
from .._utils.typing import NULL_VARIANCE, TINY, Floats, Indices, Mask
from ._units import SamplingUnits

# With more features in use, their Gram matrix would cost more than the refits.
_MAX_FEATURES = 2000
_NOTHING_LEFT = 1e-9  # residuals with less than this share of the noise are round-off
_AT_ONCE = 2**18  # the values of X that are made dense at a time


class Correction(NamedTuple):
    """How to widen the intervals: the intercept's first, and then each feature's."""

    factors: Floats  # on the bootstrap's deviation; NaN if it has nothing to go by
    freedoms: Floats  # the degrees of freedom of that deviation


def correction(
    problem: LinearProblem, params: Floats, units: SamplingUnits
) -> Correction:
    """Return the correction for a fit whose trimmed rows have no mass."""
    d = problem.design.shape[1]
    factors, freedoms = np.ones(d + 1), np.full(d + 1, max(units.total - 1, 1))
    coef = params[:, :-1]
    lower, upper = (problem.penalty.of_features(end, d) for end in problem.penalty.ends)
    used = np.flatnonzero(((coef != 0) & (lower < coef) & (coef < upper)).any(axis=0))
    if len(used) <= _MAX_FEATURES:
        places = np.append(used + 1, 0)
        true, seen, left, squares = _variances(problem, params, used, units)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.where(seen > _NOTHING_LEFT * true, true / seen, np.nan)
            factors[places] = np.where(true > 0, np.sqrt(ratios), 1)
            freedoms[places] = np.fmax(left**2 / squares, 1)
    return Correction(factors, freedoms)


def _variances(
    problem: LinearProblem, params: Floats, used: Indices, units: SamplingUnits
) -> Floats:
    """Return each parameter's true variance, and the bootstrap's expected one.

    Two more rows hold the mean of the residuals' estimate of it, and half its variance.
    """
    design, roots = problem.design, np.sqrt(_curvatures(problem, params))
    mass, columns = problem.risk.mass, np.append(used, -1)
    features = design if len(used) == design.shape[1] else design.select(used, False)
    ridges = problem.penalty.of_features(problem.penalty.ridges, design.shape[1])
    ridges = np.append(ridges[used], 0)
    inverse = _inverse(features.gram(mass * roots**2) + np.diag(ridges))
    shrinkage = inverse * ridges
    # The intercept that is reported is that of the features as they were given.
    reported = np.eye(len(columns))
    reported[:-1, -1] = -design.center[used] * problem.intercept

    def batches() -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
        """Yield, for units of equal size: copies, rows, pulls, and noise covariances.

        A row's *pull* is the change of the parameters by one unit of its noise.
        """
        for rows in _stacked(units.numbers, mass > 0, _AT_ONCE // design.shape[1]):
            copies = units.copies[units.numbers[rows[:, :1]]]
            X = _dense(design, rows, used) * roots[rows, None]
            pulls = (X.reshape(-1, len(columns)) @ inverse).reshape(X.shape)
            pulls *= (mass[rows] / copies)[:, :, None]
            yield copies, X, pulls, _with_noise(pulls)

    covariance = np.zeros(inverse.shape)
    for copies, _, pulls, noisy in batches():
        covariance += np.tensordot(pulls * copies[:, None], noisy, ((0, 1), (0, 1)))
    totals = np.zeros((4, len(columns)))
    for copies, X, pulls, noisy in batches():
        own = (pulls.reshape(-1, len(columns)) @ reported).reshape(X.shape)
        spread = (X.reshape(-1, len(columns)) @ covariance).reshape(X.shape)
        # A unit's share of each variance, and what is left of that in its residuals.
        true = (own * _with_noise(own)).sum(axis=1)
        left = np.maximum(true + _quadratic(own, X, spread - 2 * noisy), 0)
        if problem.loss._has_kinks:
            # A fit with kinks jumps between units, so refits show their whole spread.
            seen = true * (left > _NOTHING_LEFT * true)
        else:
            # A unit that draws a large weight is fitted closely, which damps its pull.
            absorbed = np.maximum(1 - left / np.maximum(true, TINY), 0)
            seen = left / (1 + absorbed)
            # A unit that the fit all but reproduces is given up to the ridge when it
            # draws a small weight. That adds the share of it that the ridge holds back.
            shrunk = (X.reshape(-1, len(columns)) @ shrinkage).reshape(X.shape)
            held = _quadratic(own, shrunk, pulls) / np.maximum((own**2).sum(1), TINY)
            seen += true * np.maximum(held, 0) * absorbed**4
        totals += [copies[:, 0] @ part for part in (true, seen, left, left * true)]
    return totals


def _curvatures(problem: LinearProblem, params: Floats) -> Floats:
    """Return each row's curvature, as the mean over the outputs."""
    point = problem.at(params)
    if not (problem.loss._has_kinks or problem.loss._signed):
        return problem.curvatures(point).mean(axis=1)
    errors = np.abs(problem.targets - point.raw[:, 0])
    typical = max(float(problem.risk.mass @ errors), 1e-100)
    return np.full(len(errors), problem.loss._typical_curvature(typical))


def _inverse(hessian: Floats) -> Floats:
    """Return the pseudo-inverse of the Hessian, whatever the features' units."""
    scale = standardizing(hessian.diagonal(), constant=0)
    scaling = np.outer(scale, scale)
    return np.linalg.pinv(hessian * scaling, NULL_VARIANCE, hermitian=True) * scaling


def _stacked(numbers: Indices, active: Mask, n_rows: int) -> Iterator[Indices]:
    """Yield tables of about ``n_rows`` row indices, with one unit in each line."""
    rows = np.flatnonzero(active)
    sizes = np.bincount(numbers[rows])[numbers[rows]]
    order = np.lexsort((numbers[rows], sizes))
    rows, sizes = rows[order], sizes[order]
    for size, first, count in zip(*np.unique(sizes, True, False, True), strict=True):
        table = rows[first : first + count].reshape(-1, size)
        yield from np.array_split(table, min(count // max(n_rows, 1) + 1, len(table)))


def _dense(design: Design, rows: Indices, used: Indices) -> Floats:
    """Return a table of rows as the problem sees them, with the intercept's column."""
    X = design.gather(rows.ravel())[:, used]
    X = (X.toarray() if design.is_sparse else X) - design.center[used]
    X = np.column_stack([X, np.full(len(X), float(design.view.intercept))])
    return X.reshape(*rows.shape, -1)


def _with_noise(pulls: Floats) -> Floats:
    """Multiply by the covariance of each unit's noise: its rows' own, and a shared."""
    return pulls + pulls.sum(axis=1, keepdims=True)


def _quadratic(vectors: Floats, left: Floats, right: Floats) -> Floats:
    """Return ``v @ left @ right.T @ v`` for each unit and each column ``v``."""
    size, width = left.shape[1:]
    if size < width:
        return (left @ right.mT @ vectors * vectors).sum(axis=1)
    return ((left.mT @ vectors) * (right.mT @ vectors)).sum(axis=1)
