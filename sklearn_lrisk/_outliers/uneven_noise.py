"""Judging each row by the noise of the rows like it.

Noise often grows with the target or with a feature, and a line through curved data
misses most at its ends. One scale would trim those rows. So the logarithm of the scale
is modelled as a line in the features plus a curve in the prediction.

Only kept rows have a say in that model, and it stays level beyond them. A noisy part of
the table returns step by step, because its kept rows fill their whole band. A group
that stands apart, in its residuals or in X, cannot vouch for itself.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.special import chdtri, ndtr, ndtri

from .._problem.convex.linear import LinearProblem
from .._utils.typing import Floats, Mask
from .least_squares import LeastSquares, residuals_of
from .reweighting import Inliers, settle

# A row's own scale is less sure than a common one, so its cutoff is wider.
OWN_CUTOFF = 4.0
_CLIP = 2.5  # a residual beyond this many scales raises its scale no further
_MEAN_SIZE = 0.794  # the mean absolute value of a standard normal variable, so clipped
_N_STEPS = 2  # of Fisher scoring, in each round
_SETTLED = 1e-3  # the rounds end when a smaller share of the rows changes sides
_CHANCE = 1e-3  # the line or the curve takes even noise for uneven this often
_LEAST_SPREAD = 0.07  # a smaller deviation of the scales' logarithms costs no rows
_MAX_KNOTS = 9
_ROWS_PER_KNOT = 25
# The model is level beyond all but this many kept rows on either side, or this share.
_EDGE_ROWS, _EDGE_SHARE = 5, 0.002


class Noise(NamedTuple):
    """The scale's logarithm: a line within ``ends``, plus a curve through the knots."""

    line: Floats  # parameters, as of a linear model
    ends: Floats
    knots: Floats  # predictions
    heights: Floats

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
    problem: LinearProblem, near: Mask, inliers: Inliers, least: float, n_rows: float
) -> OwnCut | None:
    """Judge the rows anew, if those ``near`` the fit show that no one scale suits all.

    An error up to ``least`` is never an outlier's. The table is as informative as
    ``n_rows`` of equal weight.
    """
    kept, scale = inliers.mask, inliers.scale
    if not _Residuals(problem, near, least, n_rows).are_uneven(scale):
        return None

    def refit_and_cut(last: OwnCut) -> OwnCut:
        return _Residuals(problem, last.kept, least, n_rows).cut(last.noise)

    level = Noise(np.zeros(problem.shape), np.zeros(2), np.zeros(1), np.log([scale]))
    first = OwnCut(kept, level, np.empty(0))
    return settle(first, refit_and_cut, problem.risk.mass, tol=_SETTLED)


class _Residuals:
    """The least squares fit of the kept rows, and the sizes of its errors."""

    def __init__(
        self, problem: LinearProblem, kept: Mask, least: float, n_rows: float
    ) -> None:
        weights = problem.risk.mass * kept
        self._problem, self._risk = problem, problem.risk.on(weights)
        self._fit = LeastSquares(problem, self._risk.mass)
        residuals = residuals_of(problem, self._fit.fit())
        self._errors, self._least = np.abs(residuals), least
        self._predictions = problem.targets - residuals
        self._n_rows = n_rows * weights.sum()
        self._edge = min(max(_EDGE_ROWS / self._n_rows, _EDGE_SHARE), 0.25)
        # Noise changes fastest at the ends, so the knots have fewer rows there.
        n_knots = int(np.clip(self._n_rows // _ROWS_PER_KNOT, 2, _MAX_KNOTS))
        levels = ndtr(ndtri(self._edge) * np.linspace(1, -1, n_knots))
        self._knots = np.unique(self._quantiles(self._predictions, levels))
        self._hats = _hats(self._predictions, self._knots)
        gram = self._hats.T @ self._hats.multiply(self._risk.mass[:, None])
        self._inverse = np.linalg.pinv(gram.toarray())
        self._line_freedom = max(self._fit.rank - problem.intercept, 1)
        self._curve_freedom = max(len(self._knots) - 1, 1)

    def are_uneven(self, scale: float) -> bool:
        """Return whether the line or the curve explains the sizes beyond chance."""
        excess = self._excess(np.log(scale))
        excess -= self._risk.mass @ excess
        chance = self._variance(excess) / self._n_rows
        return any(
            self._variance(fitted)
            > max(chance * chdtri(freedom, _CHANCE), _LEAST_SPREAD**2)
            for fitted, freedom in (
                (self._hats @ self._curve(excess), self._curve_freedom),
                (self._along(self._fit.step(excess)), self._line_freedom),
            )
        )

    def cut(self, noise: Noise) -> OwnCut:
        """Refit the model of the noise, and keep the rows that it explains."""
        mass, heights = self._risk.mass, np.interp(self._knots, *noise[2:])
        line = self._along(noise.line).clip(*noise.ends)
        for _ in range(_N_STEPS):
            excess = self._excess(line + self._hats @ heights)
            chance = self._variance(excess) / self._n_rows
            heights = self._curve(self._hats @ heights + excess)
            curve = self._hats @ heights
            share = self._share_to_believe(curve, chance * self._curve_freedom)
            heights = share * heights + (1 - share) * (mass @ curve)

            wanted = line + self._excess(line + self._hats @ heights)
            heights += mass @ wanted
            params = self._fit.step(wanted - mass @ wanted)
            line = self._along(params)
            share = self._share_to_believe(line, chance * self._line_freedom)
            ends = share * self._quantiles(line, np.array([self._edge, 1 - self._edge]))
            line = (share * line).clip(*ends)
        noise = Noise(share * params, ends, self._knots, heights)
        scales = noise.scales(line, self._predictions)
        kept = self._errors <= np.maximum(OWN_CUTOFF * scales, self._least)
        return OwnCut(kept, noise, scales)

    def _excess(self, log_scales: Floats | float) -> Floats:
        """Return by what share each error exceeds the mean one under its scale."""
        sizes = np.maximum(self._errors, self._least / OWN_CUTOFF)
        return np.minimum(sizes * np.exp(-log_scales), _CLIP) / _MEAN_SIZE - 1

    def _share_to_believe(self, fitted: Floats, by_chance: float) -> float:
        """Return the factor of James and Stein, which removes what chance explains."""
        return max(1 - by_chance / max(self._variance(fitted), 1e-300), 0.0)

    def _variance(self, values: Floats) -> float:
        mass = self._risk.mass
        return float(mass @ (values - mass @ values) ** 2)

    def _curve(self, values: Floats) -> Floats:
        return self._inverse @ (self._hats.T @ (self._risk.mass * values))

    def _along(self, params: Floats) -> Floats:
        # A trimmed row may be so remote that its square would overflow.
        return self._problem.design.matmul(params)[:, 0].clip(-1e100, 1e100)

    def _quantiles(self, values: Floats, levels: Floats) -> Floats:
        """Return quantiles that are the same whichever way the values point."""
        quantiles = self._risk.quantiles
        return (quantiles(values, levels) - quantiles(-values, 1 - levels)) / 2


def _hats(values: Floats, knots: Floats) -> sparse.csr_array:
    """Return the matrix that interpolates from heights at the knots to the values."""
    positions = np.interp(values, knots, np.arange(len(knots)))
    # A spline needs two knots. The second has no rows if there is only one.
    last = max(len(knots) - 1, 1)
    return BSpline.design_matrix(positions, np.r_[0.0, 0 : last + 1, last], 1)
