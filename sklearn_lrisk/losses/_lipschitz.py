"""What the absolute, quantile and Huber losses share: a bounded gradient."""

from abc import abstractmethod

import numpy as np

from .._kernels.losses import LossKind
from .._risks.base import Risk
from .._utils.kinks import Kink, Smoothed
from .._utils.typing import Floats
from ._base import Loss


class LipschitzLoss(Loss):
    """``max(u * (z - y) - base / 2 * u**2)`` over the ``u`` in an interval."""

    _of_residual = True
    _base, _kind = 0.0, LossKind.PINBALL

    @property
    @abstractmethod
    def _interval(self) -> tuple[float, float]:
        """The least and the greatest gradient."""

    @property
    def _kink(self) -> Kink:
        return Kink(*self._interval, self._base)

    @property
    def _kernel(self) -> dict[str, float]:
        low, high = self._interval
        return super()._kernel | {"low": low, "high": high}

    def _curvature(self, y: Floats, raw: Floats, gradients: Floats) -> Floats:
        low, high = self._interval
        return np.where((low < gradients) & (gradients < high), self._base, 0.0)

    def _fenchel_gap(self, y: Floats, raw: Floats, duals: Floats) -> Floats:
        (low, high), u = self._interval, duals[:, 0]
        gaps = self._evaluate(y, raw)[0] - u * (raw[:, 0] - y - self._base / 2 * u)
        return np.where((low <= u) & (u <= high), gaps, np.inf)

    def _feasible_scale(self, duals: Floats) -> float:
        return self._kink.feasible_scale(duals)

    def _typical_curvature(self, error: float) -> float:
        low, high = self._interval
        return min((high - low) / (2 * error), self._curvature_bound)

    def _best_intercept(self, y: Floats, risk: Risk) -> Floats:
        low, high = self._interval
        return np.array([risk.quantile(y, -low / (high - low) if risk.convex else 0.5)])


class SmoothedLoss(Loss):
    """A smooth stand-in for a Lipschitz loss, on given rows."""

    def __init__(self, function: Smoothed) -> None:
        self.function = function

    def _evaluate(self, y: Floats, raw: Floats) -> tuple[Floats, Floats]:
        values, gradients = self.function.evaluate(raw - y[:, None])
        return values[:, 0], gradients

    def _curvature(self, y: Floats, raw: Floats, gradients: Floats) -> Floats:
        return self.function.curvature(raw - y[:, None])

    def _fenchel_gap(self, y: Floats, raw: Floats, duals: Floats) -> Floats:
        raise NotImplementedError("Bounds are those of the exact loss.")
