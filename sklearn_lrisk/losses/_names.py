"""From a ``loss`` parameter to the loss."""

from collections.abc import Callable
from functools import partial

from .._utils.parameters import resolve
from ._absolute_error import AbsoluteError
from ._base import Loss
from ._huber import Huber
from ._linear_loss import Linear
from ._quantile import Quantile
from ._squared_error import SquaredError
from ._tweedie import Poisson, Tweedie

NAMES: dict[str, Callable[[], Loss]] = {
    "squared_error": SquaredError,
    "absolute_error": AbsoluteError,
    "quantile": Quantile,
    "huber": Huber,
    "poisson": Poisson,
    "tweedie": Tweedie,
    "gamma": partial(Tweedie, 2.0),
    "linear": Linear,
}


def resolve_loss(loss: Loss | str) -> Loss:
    """Return a checked copy of a loss, or the one that a string names."""
    resolved = resolve("loss", loss, Loss, NAMES)  # type: ignore[type-abstract]
    resolved._check_params()
    return resolved
