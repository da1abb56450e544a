"""The warning that the default ``alpha`` has flattened a regression.

Under the squared loss, ``alpha`` shrinks by the same share whatever the unit of ``y``.
A loss that grows only linearly has a bounded slope, so the same penalty bounds the
coefficients themselves, which a large target then dwarfs.
"""

import numpy as np

from .._problem.convex.linear import LinearProblem
from .._utils.warn import warn
from ..losses._lipschitz import LipschitzLoss
from ..solvers._monitor import Result

# This very object tells the default from a 1.0 that the user chose, as in a grid.
DEFAULT_ALPHA = float("1")
# Features that can lower the risk by less than this share have no fit to lose.
_LEAST_GAIN = 0.05


def check_default_alpha(problem: LinearProblem, result: Result) -> None:
    """Warn if larger coefficients, in the same proportions, gain twice as much."""
    loss, risk, targets = problem.loss, problem.risk, problem.targets
    if not isinstance(loss, LipschitzLoss) or result.interrupted:
        return
    slopes = result.params.copy()
    slopes[:, -1] = 0
    signal = problem.design.matmul(slopes)

    def risk_at(factor: float) -> float:
        raw = factor * signal
        if problem.intercept:
            raw += loss._best_intercept(targets - raw[:, 0], risk)
        return risk.value(loss._evaluate(targets, raw)[0])

    empty, fitted = risk_at(0), risk_at(1)
    factor, best = 2.0, fitted
    # The risk of a flat fit may fall by less than its round-off at first.
    while signal.any() and (further := risk_at(factor)) < best * (1 + 1e-12):
        factor, best = 2 * factor, min(further, best)
    if empty - best > max(2 * (empty - fitted), _LEAST_GAIN * empty):
        spread = risk.quantile(np.abs(targets), 0.5)
        warn(
            f"The default alpha=1 has taken most of the fit: under loss={loss!r} it "
            f"weighs more as the unit of y grows, and y has a spread of {spread:.2g}. "
            f"Give a smaller one, such as alpha={1 / factor**2:.1g}, or let "
            "SpectralRiskRegressorCV choose it."
        )
