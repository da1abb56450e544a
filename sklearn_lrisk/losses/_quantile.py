"""The quantile, or pinball, loss."""

from .._utils.parameters import check_number
from ._lipschitz import LipschitzLoss


class Quantile(LipschitzLoss):
    """The pinball loss, ``max(q * r, (q - 1) * r)``.

    It estimates the quantile ``q`` under ``Uniform()``, which is its default spectrum.

    Parameters
    ----------
    q : float in (0, 1), default=0.5
        The quantile.

    Examples
    --------
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> from sklearn_lrisk.losses import Quantile
    >>> model = SpectralRiskRegressor(loss=Quantile(0.7))
    >>> model.fit([[0]] * 5, [1, 2, 3, 4, 100]).predict([[0]]).round(2)
    array([4.])
    """

    def __init__(self, q: float = 0.5) -> None:
        self.q = q

    def _check_params(self) -> None:
        check_number("q of Quantile", self.q, 0, 1, ends="()")

    @property
    def slopes(self) -> tuple[float, float]:
        """The derivatives in the prediction, far below the target and far above it."""
        return -float(self.q), 1 - float(self.q)
