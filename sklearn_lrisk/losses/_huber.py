"""Huber's loss."""

from .._kernels.losses import LossKind
from .._utils.parameters import check_number
from ._lipschitz import LipschitzLoss


class Huber(LipschitzLoss):
    """``r**2 / 2`` for residuals up to ``delta``, and a straight line beyond.

    Parameters
    ----------
    delta : float, default=1.0
        Positive, and in the units of ``y``. Unlike ``epsilon`` of
        :class:`~sklearn.linear_model.HuberRegressor`, it is not relative to a scale.

    Examples
    --------
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> from sklearn_lrisk.losses import Huber
    >>> model = SpectralRiskRegressor("uniform", loss=Huber(4))
    >>> model.fit([[0]] * 5, [1, 2, 3, 4, 100]).predict([[0]]).round(2)
    array([3.5])
    """

    _kind = LossKind.HUBER
    _base = _curvature_bound = 1.0

    def __init__(self, delta: float = 1.0) -> None:
        self.delta = delta

    def _check_params(self) -> None:
        check_number("delta of Huber", self.delta, 0, ends="()")

    @property
    def slopes(self) -> tuple[float, float]:
        """The derivatives in the prediction, far below the target and far above it."""
        return -float(self.delta), float(self.delta)
