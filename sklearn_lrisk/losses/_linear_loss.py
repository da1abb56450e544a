"""The residual itself, for portfolios."""

import numpy as np

from .._risks.base import Risk
from .._utils.typing import Floats
from ._base import Loss


class Linear(Loss):
    """The residual with its sign, ``r = y - z``: how far ``z`` falls short of ``y``.

    Let the rows be periods, the columns the returns of assets, and ``y`` the return of
    a benchmark or 0. With coefficients that sum to 1, the fit is then the portfolio of
    least spectral risk. See :ref:`portfolios`.

    It needs ``fit_intercept=False``, and a rising or constant spectrum. The losses can
    be negative, so ``tol`` is relative to the risk of their sizes.

    Examples
    --------
    Two parts of the first asset to one of the second gain 1 in either period.

    >>> from scipy.optimize import LinearConstraint
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> model = SpectralRiskRegressor(
    ...     "worst",
    ...     loss="linear",
    ...     fit_intercept=False,
    ...     positive=True,
    ...     constraints=LinearConstraint([1, 1], 1, 1),
    ... )
    >>> model.fit([[2, -1], [0, 3]], [0, 0]).coef_.round(3)
    array([0.667, 0.333])
    """

    _of_residual = _signed = _takes_aversion = True

    def _evaluate(self, y: Floats, raw: Floats) -> tuple[Floats, Floats]:
        return y - raw[:, 0], np.full(raw.shape, -1.0)

    def _curvature(self, y: Floats, raw: Floats, gradients: Floats) -> float:
        return 0.0

    def _fenchel_gap(self, y: Floats, raw: Floats, duals: Floats) -> Floats:
        return np.where(duals[:, 0] == -1, 0.0, np.inf)

    def _typical_curvature(self, error: float) -> float:
        # It has none of its own. A rising spectrum curves it as a kink would.
        return 1 / error

    def _unit_penalties(
        self, y: Floats, risk: Risk, size: float
    ) -> tuple[float, float]:
        # A penalty would trade risk for even weights, which the user must ask for.
        return 0.0, 0.0
