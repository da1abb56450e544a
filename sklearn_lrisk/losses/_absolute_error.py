"""The absolute error."""

from ._lipschitz import LipschitzLoss


class AbsoluteError(LipschitzLoss):
    """The absolute residual, ``abs(r)``, which estimates the median.

    Examples
    --------
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> from sklearn_lrisk.losses import AbsoluteError
    >>> model = SpectralRiskRegressor(loss=AbsoluteError())
    >>> model.fit([[0]] * 5, [1, 2, 3, 4, 100]).predict([[0]]).round(2)
    array([3.])
    """

    _estimates_center = True

    @property
    def slopes(self) -> tuple[float, float]:
        """The derivatives in the prediction, far below the target and far above it."""
        return -1.0, 1.0
