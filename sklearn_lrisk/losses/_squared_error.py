"""Half the squared error."""

import numpy as np

from .._kernels.losses import LossKind
from .._risks.base import Risk
from .._utils.typing import Floats
from ._base import Loss


class SquaredError(Loss):
    """Half the squared residual, ``r**2 / 2``, which estimates the mean.

    Examples
    --------
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> from sklearn_lrisk.losses import SquaredError
    >>> model = SpectralRiskRegressor("uniform", loss=SquaredError())
    >>> model.fit([[0]] * 5, [1, 2, 3, 4, 100]).predict([[0]]).round(2)
    array([22.])
    """

    _constant_curvature = _of_residual = _takes_aversion = _estimates_center = True
    _curvature_bound = 1.0
    _kind = LossKind.SQUARED

    def _curvature(self, y: Floats, raw: Floats, gradients: Floats) -> float:
        return 1.0

    def _fenchel_gap(self, y: Floats, raw: Floats, duals: Floats) -> Floats:
        return (raw[:, 0] - y - duals[:, 0]) ** 2 / 2

    def _best_intercept(self, y: Floats, risk: Risk) -> Floats:
        # The mean would follow the outliers that a trimming risk ignores.
        return np.array([risk.mass @ y if risk.convex else risk.quantile(y, 0.5)])

    def _unit_penalties(
        self, y: Floats, risk: Risk, size: float
    ) -> tuple[float, float]:
        return 1.0, size
