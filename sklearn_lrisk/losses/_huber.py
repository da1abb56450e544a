"""Huber's loss."""

from typing import Self

import numpy as np
from scipy.optimize import brentq

from .._kernels.losses import LossKind
from .._risks.base import Risk
from .._utils.parameters import check_number
from .._utils.typing import Floats
from ._lipschitz import LipschitzLoss


class Huber(LipschitzLoss):
    """``r**2 / 2`` for residuals up to ``delta``, and a straight line beyond.

    Parameters
    ----------
    delta : float or "auto", default="auto"
        Positive, and in the units of ``y``. "auto" is 1.345 robust scales of the
        residuals of a rough median regression. The regressor's ``loss_`` then holds the
        number.

    Examples
    --------
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> from sklearn_lrisk.losses import Huber
    >>> model = SpectralRiskRegressor(loss=Huber(4))
    >>> model.fit([[0]] * 5, [1, 2, 3, 4, 100]).predict([[0]]).round(2)
    array([3.5])
    """

    _kind = LossKind.HUBER
    _base = _curvature_bound = 1.0
    _estimates_center = True

    def __init__(self, delta: float | str = "auto") -> None:
        self.delta = delta

    @classmethod
    def _for_noise(cls, scale: float) -> Self:
        """Return the loss that is 95% efficient on Gaussian noise of this deviation."""
        return cls(1.345 * scale)

    @property
    def _is_automatic(self) -> bool:
        return self.delta == "auto"

    def _check_params(self) -> None:
        check_number("delta of Huber", self.delta, 0, ends="()", also=["auto"])

    @property
    def slopes(self) -> tuple[float, float]:
        """The derivatives in the prediction, far below the target and far above it."""
        return -float(self.delta), float(self.delta)

    def _unit_penalties(
        self, y: Floats, risk: Risk, size: float
    ) -> tuple[float, float]:
        # A ridge of 1 would flatten the fit wherever delta is far below the size.
        slope = min(size, float(self.delta))
        return slope / size, slope

    def _best_constant(self, y: Floats, risk: Risk) -> Floats:
        # It lies within delta of a median.
        median, delta = risk.quantile(y, 0.5), float(self.delta)
        errors = (y - median) / delta

        def pull(shift: float) -> float:
            # The second term decides the sign where the mean loss is flat.
            return risk.mass @ (errors - shift).clip(-1, 1) - 1e-12 * shift

        return np.array([median + delta * brentq(pull, -1, 1)])
