"""Judging each row by the noise of the rows like it.

Noise often grows with the target or with a feature, and a line through curved data
misses most at its ends. One scale would trim those rows. So the logarithm of the scale
is modelled as a line in the features plus a curve in the prediction.

Only kept rows are used for that model, and it is constant beyond them. A noisy part of
the table returns step by step, because its kept rows fill their whole band. A group
that stands apart, in its residuals or in X, cannot widen its own cutoff.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from .._problem.convex.linear import LinearProblem
from .._utils.typing import LARGE, TINY, Floats, Mask
from .least_squares import LeastSquares
from .reweighting import settle

# A row's own scale is less sure than a common one, so its cutoff is wider.
_CUTOFF = 3.5
_CLIP = 2.5  # a residual beyond this many scales raises its scale no further
_MEAN_SIZE = 0.794  # the mean absolute value of a standard normal variable, so clipped
_SETTLED = 1e-3  # the rounds end when a smaller share of the rows changes sides
_CHANCE = 1e-3  # the line or the curve takes even noise for uneven this often
_MAX_KNOTS = 9
_ROWS_PER_KNOT = 25
# The model is flat beyond all but this many kept rows on either side, or this share.
_EDGE_ROWS, _EDGE_SHARE = 5, 0.002


class Noise(NamedTuple):
    """The scale's logarithm: a line within ``ends``, plus a curve through the knots."""

    line: Floats  # parameters, as of a linear model
    ends: Floats
    knots: Floats  # predictions
    heights: Floats
    cutoff: float = 4.0  # in scales; the default is that of models stored without one

    def scales(self, along_line: Floats, predictions: Floats) -> Floats:
        """Return the scales of rows with these values of the line."""
        curve = np.interp(predictions, self.knots, self.heights)
        return np.exp(along_line.clip(*self.ends) + curve)

    def for_user(self, problem: LinearProblem, given: LinearProblem) -> "Noise":
        """Restate it for X and y as they were ``given``, with no change of basis."""
        row = np.array([problem.risk.mass.argmax()])
        coef = problem.basis.lift(self.line)[0, :-1]
        intercept = problem.design.take(row).matmul(self.line)[0]
        intercept -= given.design.dense_rows(row) @ coef
        line, knots = np.append(coef, intercept), self.knots + problem.offset
        return self._replace(line=line, knots=knots)


class OwnCut(NamedTuple):
    """The rows that lie within their own cutoffs."""

    kept: Mask
    noise: Noise
    scales: Floats


def by_own_scale(
    problem: LinearProblem,
    near: Mask,
    kept: Mask,
    scale: float,
    least: float,
    n_rows: float,
) -> OwnCut | None:
    """Judge the rows anew, if those ``near`` the fit show that no one scale suits all.

    An error up to ``least`` is never an outlier's. The table is as informative as
    ``n_rows`` of equal weight.
    """
    if not _Residuals(problem, near | kept, least, n_rows).are_uneven(scale):
        return None

    def refit_and_cut(last: OwnCut) -> OwnCut:
        return _Residuals(problem, last.kept, least, n_rows).cut(last.noise)

    even = Noise(np.zeros(problem.shape), np.zeros(2), np.zeros(1), np.log([scale]))
    first = OwnCut(kept, even, np.empty(0))
    return settle(first, refit_and_cut, problem.risk.mass, tol=_SETTLED)


class _Residuals:
    """The least squares fit of the kept rows, and the sizes of its errors."""

    def __init__(
        self, problem: LinearProblem, kept: Mask, least: float, n_rows: float
    ) -> None:
        weights = problem.risk.mass * kept
        self._problem, self._risk = problem, problem.risk.on(weights)
        self._fit = LeastSquares(problem, self._risk.mass)
        self._predictions = self._along(self._fit.fit())
        self._errors, self._least = np.abs(problem.targets - self._predictions), least
        self._n_rows = n_rows * weights.sum()
        self._edge = min(max(_EDGE_ROWS / self._n_rows, _EDGE_SHARE), 0.25)
        # Noise changes fastest at the ends, so the knots have fewer rows there.
        n_knots = int(np.clip(self._n_rows // _ROWS_PER_KNOT, 2, _MAX_KNOTS))
        levels = ndtr(ndtri(self._edge) * np.linspace(1, -1, n_knots))
        self._knots = np.unique(self._quantiles(self._predictions, levels))
        self._hats = _Hats(self._predictions, self._knots, self._risk.mass)
        self._line_freedom = max(self._fit.rank - problem.intercept, 1)
        self._curve_freedom = max(len(self._knots) - 1, 1)

    def are_uneven(self, scale: float) -> bool:
        """Return whether the line or the curve explains the sizes beyond chance."""
        excess = self._excess(np.log(scale))
        excess -= self._risk.mass @ excess
        chance = self._variance(excess) / self._n_rows
        curve = self._hats.at(self._hats.fit(excess)), self._curve_freedom
        line = self._along(self._fit.step(excess)), self._line_freedom
        return any(
            self._variance(fitted) > chance * chdtri(freedom, _CHANCE)
            for fitted, freedom in (curve, line)
        )

    def cut(self, noise: Noise) -> OwnCut:
        """Take a step of Fisher scoring, and keep the rows that the noise explains."""
        hats, line = self._hats, self._along(noise.line).clip(*noise.ends)
        curve = hats.at(np.interp(self._knots, noise.knots, noise.heights))
        excess = self._excess(line + curve)
        chance, mass = self._variance(excess) / self._n_rows, self._risk.mass
        curve = hats.at(heights := hats.fit(curve + excess))
        share = self._shrinkage(curve, chance * self._curve_freedom)
        heights = share * heights + (1 - share) * (mass @ curve)
        wanted = line + self._excess(line + hats.at(heights))
        line = self._along(params := self._fit.step(wanted - mass @ wanted))
        share = self._shrinkage(line, chance * self._line_freedom)
        params, line, heights = share * params, share * line, heights + mass @ wanted
        ends = self._quantiles(line, np.array([self._edge, 1 - self._edge]))
        noise = Noise(params, ends, self._knots, heights, _CUTOFF)
        scales = noise.scales(line, self._predictions)
        kept = self._errors <= np.maximum(_CUTOFF * scales, self._least)
        return OwnCut(kept, noise, scales)

    def _excess(self, log_scales: Floats | float) -> Floats:
        """Return by what share each error exceeds the mean one under its scale."""
        sizes = np.maximum(self._errors, self._least / _CUTOFF)
        return np.minimum(sizes * np.exp(-log_scales), _CLIP) / _MEAN_SIZE - 1

    def _shrinkage(self, fitted: Floats, by_chance: float) -> float:
        """Return the factor of James and Stein, which removes what chance explains."""
        return max(1 - by_chance / max(self._variance(fitted), TINY), 0.0)

    def _variance(self, values: Floats) -> float:
        mass = self._risk.mass
        return float(mass @ (values - mass @ values) ** 2)

    def _along(self, params: Floats) -> Floats:
        # A trimmed row may be so remote that its square would overflow.
        return self._problem.design.matmul(params)[:, 0].clip(-LARGE, LARGE)

    def _quantiles(self, values: Floats, levels: Floats) -> Floats:
        """Return quantiles that are the same whichever way the values point."""
        quantiles = self._risk.quantiles
        return (quantiles(values, levels) - quantiles(-values, 1 - levels)) / 2


class _Hats:
    """Curves that are straight between some knots, at the rows' own places."""

    def __init__(self, places: Floats, knots: Floats, mass: Floats) -> None:
        self._size = len(knots)
        positions = np.interp(places, knots, np.arange(self._size))
        self._left = positions.astype(np.intp)
        self._right = np.minimum(self._left + 1, self._size - 1)
        self._share, self._mass = positions - self._left, mass
        # Each row lies under the hats of two neighbouring knots.
        both = np.bincount(
            self._left, mass * self._share * (1 - self._share), self._size
        )
        gram = np.diag(both[:-1], 1) + np.diag(both[:-1], -1)
        self._gram = gram + np.diag(self._sums(1.0) - gram.sum(axis=0) + 1e-12)

    def at(self, heights: Floats) -> Floats:
        """Return each row's value of the curve through these heights."""
        left = heights[self._left]
        return left + self._share * (heights[self._right] - left)

    def fit(self, values: Floats) -> Floats:
        """Return the heights of the curve that is nearest to the rows' values."""
        return np.linalg.solve(self._gram, self._sums(values))

    def _sums(self, values: Floats | float) -> Floats:
        total = self._mass * values
        right = total * self._share
        sums = np.bincount(self._left, total - right, self._size)
        return np.add(sums, np.bincount(self._right, right, self._size), dtype=float)
