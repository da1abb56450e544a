"""Finding outliers that lie so near the noise that they inflate its scale.

A cutoff of three scales lets a group at four deviations in, and the scale then grows
until it covers them. Their residuals still form a second mode. So the rows near the fit
are modelled as a mixture, by EM: Gaussian noise, a shifted copy of it on either side,
and a flat background.
"""

from typing import NamedTuple

import numpy as np

from .._kernels.shifts import improve
from .._problem.convex.linear import LinearProblem
from .._utils.typing import Floats, Mask
from .least_squares import LeastSquares, residuals_of

WINDOW = 6.0  # rows beyond this many of the first scales play no part
# The first shares of the noise, the low group, the high group and the background.
_FIRST_SHARES = 0.78, 0.1, 0.1, 0.02
# The noise's first deviation for each start, in first scales. The present fit looks for
# a group that it has partly trimmed, and the best half for one that has inflated it.
_FIRST_DEVIATIONS = 0.9, 0.6
_MAX_REFITS = 25  # a run refits the regression at most this often
_SETTLED = 5e-4  # the gain in a row's log-likelihood that is worth another refit
# Dropping rows must gain this much log-likelihood, times the root of their number,
# since a small sample can be split into narrow groups by chance.
_EVIDENCE = 2.4


class _Run(NamedTuple):
    """A fit's residuals and their density, in units of the first scale."""

    residuals: Floats
    likelihood: float
    shares: Floats
    means: Floats  # of the noise and of the two groups
    deviation: float

    def cutoff(self, side: int, n_scales: float) -> float:
        """Return where the group on this side grows likelier than the noise."""
        shift = (self.means[side] - self.means[0]) / self.deviation
        odds = np.log(self.shares[0] / self.shares[side])
        reach = min(abs(shift) / 2 + odds / abs(shift), n_scales)
        return float(self.means[0] + np.sign(shift) * reach * self.deviation)

    def kept(self, n_scales: float) -> Mask:
        """Return the rows between the two cutoffs."""
        low, high = (self.cutoff(side, n_scales) for side in (1, 2))
        return (low <= self.residuals) & (self.residuals <= high)

    def tail_falls(self, counts: Floats, n_scales: float) -> bool:
        """Return whether there is plainly no dip between the noise and the groups.

        Skewed or heavy-tailed noise also suits the mixture better than a Gaussian does.
        """
        sides = [j for j in (1, 2) if 2 * self.shares[j] >= self.shares[3 - j]]
        at_cutoff, at_group = (
            sum(counts @ (np.abs(self.residuals - x) < self.deviation / 2) for x in xs)
            for xs in ([self.cutoff(j, n_scales) for j in sides], self.means[sides])
        )
        return bool(at_cutoff - at_group > np.sqrt(at_cutoff + at_group))


def separate(
    problem: LinearProblem,
    starts: list[Floats],
    scale: float,
    least_scale: float,
    n_scales: float,
    n_distinct: int,
    n_rows: float,
) -> tuple[Mask, float] | None:
    """Return the rows and the scale of the noise, if a group lies beside it.

    The starts are the present fit, whose noise has this ``scale``, and that of the best
    half. The ``n_distinct`` rows are as informative as ``n_rows`` of equal weight.
    """
    sizes = np.abs(residuals_of(problem, starts[0])) / scale
    mass = problem.risk.mass * (sizes < WINDOW)
    fit, counts = LeastSquares(problem, mass), mass * n_rows
    n_near = n_distinct * mass.sum()
    limits = WINDOW, n_near / max(n_near - fit.rank, 1), max(least_scale / scale, 0.05)

    def run(params: Floats, shares: Floats, deviation: float, n_refits: int) -> _Run:
        means, before = deviation * np.array([0.0, -4, 4]), -np.inf
        for _ in range(n_refits):
            residuals = residuals_of(problem, params) / scale
            deviation, likelihood, noise = improve(
                residuals, counts, shares, means, deviation, *limits
            )
            if likelihood < before + _SETTLED * n_rows:
                break
            params, before = params + scale * fit.step(noise), likelihood
        return _Run(residuals, likelihood, shares, means, deviation)

    def merit(run: _Run) -> float:
        dropped = ~run.kept(n_scales) & (sizes <= n_scales)
        # Each fitted parameter, and the group's shift and share, can put one kept
        # residual where it suits. Only the others show that the noise is narrow.
        n_kept = max(n_near - n_distinct * (mass @ dropped), 1)
        n_free = max(n_kept - fit.rank - 2, 1)
        price = _EVIDENCE * n_kept / n_free * np.sqrt(max(counts @ dropped, 1))
        return run.likelihood - price if run.shares[0] * mass.sum() > 0.5 else -np.inf

    plain = run(starts[0], np.array([0.98, 0, 0, 0.02]), 1.0, 1)
    runs = (
        run(start, np.array(_FIRST_SHARES), deviation, _MAX_REFITS)
        for start, deviation in zip(starts, _FIRST_DEVIATIONS, strict=True)
    )
    best = max(runs, key=merit)
    if merit(best) < plain.likelihood or best.tail_falls(counts, n_scales):
        return None
    return best.kept(n_scales), scale * best.deviation
