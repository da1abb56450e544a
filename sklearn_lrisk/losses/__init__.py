"""The regressor's losses, as objects that hold their parameters.

Below, ``z`` is a row's linear prediction and ``r = y - z`` its residual.
"""

from ._absolute_error import AbsoluteError
from ._huber import Huber
from ._linear_loss import Linear
from ._lipschitz import LipschitzLoss
from ._quantile import Quantile
from ._smooth import SmoothLoss
from ._squared_error import SquaredError
from ._tweedie import Poisson, Tweedie

__all__ = [
    "AbsoluteError",
    "Huber",
    "Linear",
    "LipschitzLoss",
    "Poisson",
    "Quantile",
    "SmoothLoss",
    "SquaredError",
    "Tweedie",
]
