"""Finding outliers that lie so near the noise that they inflate its scale.

A cutoff of three scales lets a group at four deviations in, and the scale then grows
until it covers them. Their residuals still form a second mode. So the rows near the fit
are modelled as a mixture, by EM: Gaussian noise, a shifted copy of it on either side,
and a flat background.
"""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import gamma

from .._problem.convex.linear import LinearProblem
from .._utils.typing import Floats, Indices, Mask
from .least_squares import LeastSquares, residuals_of
from .reweighting import Inliers

_WINDOW = 6.0  # rows beyond this many of the first scales play no part
_N_BINS = 600  # the others are counted in this many bins, which makes EM cheap
_LEAST_SHIFT = 3.0  # in deviations; a nearer group cannot be told from the noise
_FIRST_SHIFT = 4.0  # where the groups are first sought
# The first shares of the noise, the low group, the high group and the background.
_FIRST_SHARES = 0.78, 0.1, 0.1, 0.02
# EM runs twice, with the noise's deviation starting at these shares of the first scale.
_FIRST_DEVIATIONS = 0.4, 0.9
_INNER_STEPS = 8  # EM steps on the residuals are cheap, so each refit follows this many
_MAX_REFITS = 25  # a run refits the regression at most this often
_SETTLED = 5e-4  # the gain in a row's log-likelihood that is worth another refit
# Dropping rows must gain this much log-likelihood, times the root of their number,
# since a small sample can be split into narrow groups by chance.
_EVIDENCE = 2.4
_GROUP_PARAMS = 2  # a group is fitted by its shift and its share
# There is no second mode if the rows near the cutoff outnumber those near the group's
# mean by this many standard errors.
_FALLING = 2.0


class _Mixture(NamedTuple):
    """A density of the residuals, in units of the first scale."""

    shares: Floats
    means: Floats  # of the noise and of the two groups
    deviation: float

    def densities(self, points: Floats) -> Floats:
        """Return each component's part of the density."""
        parts = np.full((4, len(points)), 1 / (2 * _WINDOW))
        scores = (points - self.means[:, None]) / self.deviation
        parts[:3] = np.exp(-0.5 * scores**2) / (np.sqrt(2 * np.pi) * self.deviation)
        return parts * self.shares[:, None] + 1e-300

    def improved(
        self, points: Floats, mass: Floats, inflation: float, least: float
    ) -> "_Mixture":
        """Take a step of EM. ``inflation`` makes up for the fitted parameters."""
        parts = self.densities(points)
        parts *= mass / parts.sum(axis=0)
        totals = parts.sum(axis=1) + 1e-300
        means = parts[:3] @ points / totals[:3]
        gap = _LEAST_SHIFT * self.deviation
        means[1:] = min(means[1], means[0] - gap), max(means[2], means[0] + gap)
        squares = np.vdot(parts[:3], (points - means[:, None]) ** 2) / totals[:3].sum()
        deviation = max(float(np.sqrt(squares * inflation)), least)
        return _Mixture(totals / totals.sum(), means, deviation)

    def cutoff(self, side: int, n_scales: float) -> float:
        """Return where the group on this side grows likelier than the noise."""
        shift = (self.means[side] - self.means[0]) / self.deviation
        odds = np.log(self.shares[0] / self.shares[side])
        reach = min(abs(shift) / 2 + odds / abs(shift), n_scales)
        return float(self.means[0] + np.sign(shift) * reach * self.deviation)


class _Run(NamedTuple):
    likelihood: float
    mixture: _Mixture
    residuals: Floats


def separate(
    problem: LinearProblem,
    starts: list[Floats],
    scale: float,
    least_scale: float,
    n_scales: float,
    n_distinct: int,
    n_rows: float,
) -> Inliers | None:
    """Return the noise without the groups beside it, if there is evidence of one.

    The first start is the present fit, and ``scale`` that of its noise. The
    ``n_distinct`` rows are as informative as ``n_rows`` of equal weight.
    """
    residuals = residuals_of(problem, starts[0]) / scale
    mass = problem.risk.mass * (np.abs(residuals) < _WINDOW)
    fit, counts = LeastSquares(problem, mass), mass * n_rows
    n_near = n_distinct * mass.sum()
    inflation = n_near / max(n_near - fit.rank, 1)
    least = max(least_scale / scale, 2 * _WINDOW / _N_BINS)

    def run(params: Floats, mixture: _Mixture, n_refits: int) -> _Run:
        before = -np.inf
        for _ in range(n_refits):
            residuals = residuals_of(problem, params) / scale
            bins, points, totals = _binned(residuals, counts)
            for _ in range(_INNER_STEPS):
                mixture = mixture.improved(points, totals, inflation, least)
            parts = mixture.densities(points)
            density = parts.sum(axis=0)
            likelihood = float(totals @ np.log(density))
            if likelihood < before + _SETTLED * n_rows:
                break
            # The rest of a residual is a group's shift, or belongs to the background.
            errors = points - mixture.means[:, None]
            noise = (parts[:3] * errors).sum(axis=0) / density
            params, before = params + scale * fit.step(noise[bins]), likelihood
        return _Run(likelihood, mixture, residuals)

    means = _FIRST_SHIFT * np.array([0.0, -1, 1])
    plain = run(starts[0], _Mixture(np.array([0.98, 0, 0, 0.02]), means, 1.0), 1)
    runs = [
        run(start, _Mixture(np.array(_FIRST_SHARES), part * means, part), _MAX_REFITS)
        for start in starts
        for part in _FIRST_DEVIATIONS
    ]

    def kept_by(run: _Run) -> Mask:
        low, high = (run.mixture.cutoff(side, n_scales) for side in (1, 2))
        return (low <= run.residuals) & (run.residuals <= high)

    def merit(run: _Run) -> float:
        dropped = ~kept_by(run) & (np.abs(residuals) <= n_scales)
        # Each fitted parameter can put one kept residual where it suits. Only the
        # others are evidence that the noise is narrow.
        n_kept = max(n_near - n_distinct * (mass @ dropped), 1)
        n_free = max(n_kept - fit.rank - _GROUP_PARAMS, 1)
        price = _EVIDENCE * n_kept / n_free * np.sqrt(max(counts @ dropped, 1))
        is_majority = run.mixture.shares[0] * mass.sum() > 0.5
        return run.likelihood - price if is_majority else -np.inf

    best = max(runs, key=merit)
    mixture = best.mixture
    if merit(best) < plain.likelihood:
        return None
    # Skewed or heavy-tailed noise also suits the mixture better than a Gaussian does.
    points, totals = _binned(best.residuals, counts)[1:]
    if _tail_falls(points, totals, mixture, n_scales) or (
        best.likelihood < _with_one_mode(points, totals, mixture)
    ):
        return None
    return Inliers(kept_by(best), scale * mixture.deviation)


def _binned(residuals: Floats, counts: Floats) -> tuple[Indices, Floats, Floats]:
    """Return each row's bin, and the mean and the count of each bin that has rows."""
    clipped = np.clip(residuals, -2 * _WINDOW, 2 * _WINDOW)
    bins = ((clipped + 2 * _WINDOW) * (_N_BINS / (2 * _WINDOW)) + 0.5).astype(np.intp)
    totals = np.bincount(bins, counts).astype(float)
    full = totals > 0
    points = np.bincount(bins, counts * clipped)[full] / totals[full]
    return np.maximum(np.cumsum(full) - 1, 0)[bins], points, totals[full]


def _tail_falls(
    points: Floats, counts: Floats, mixture: _Mixture, n_scales: float
) -> bool:
    """Return whether there is plainly no dip between the noise and the larger group."""
    side = 1 + int(mixture.shares[2] > mixture.shares[1])
    at_cutoff, at_group = (
        counts @ (np.abs(points - place) < mixture.deviation / 2)
        for place in (mixture.cutoff(side, n_scales), mixture.means[side])
    )
    return bool(at_cutoff - at_group > _FALLING * np.sqrt(at_cutoff + at_group))


def _with_one_mode(points: Floats, counts: Floats, mixture: _Mixture) -> float:
    """Return the log-likelihood of skewed noise with any tails, and a background.

    It is an exponential power density with a scale on either side of its mode.
    """

    def cost(theta: Floats) -> float:
        mode, (low, high, power, odds) = theta[0], np.exp(theta[1:])
        sizes = np.abs(points - mode) / np.where(points < mode, low, high)
        noise = np.exp(-(sizes**power)) / ((low + high) * gamma(1 + 1 / power))
        density = (noise + odds / (2 * _WINDOW)) / (1 + odds)
        return -float(counts @ np.log(density)) / counts.sum()

    width = np.log(mixture.deviation)
    start = [mixture.means[0], width, width, 0, np.log(_FIRST_SHARES[-1])]
    bounds = [(-_WINDOW, _WINDOW), (-6, 3), (-6, 3), (-1, 3), (-12, 0)]
    with warnings.catch_warnings():
        # Older versions of SciPy remark on a step that passes a bound by round-off.
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        return -minimize(cost, start, method="SLSQP", bounds=bounds).fun * counts.sum()
