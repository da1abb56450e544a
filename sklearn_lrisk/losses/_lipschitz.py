"""What the absolute, quantile and Huber losses share: a bounded gradient."""

from abc import abstractmethod

import numpy as np

from .._risks.base import Risk
from .._utils.intervals import ProximalInterval, feasible_scale
from .._utils.typing import Floats
from ._base import Loss


class LipschitzLoss(Loss):
    """``max(u * (z - y) - base / 2 * u**2)`` over the ``u`` in an interval."""

    _of_residual = _has_kinks = True
    _base = 0.0

    @property
    @abstractmethod
    def _interval(self) -> tuple[float, float]:
        """The least and the greatest gradient."""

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

    def _smoothed(self, previous: Floats, stiffness: float, damped: bool) -> Loss:
        low, high = self._interval
        # At a stiffness of the mean loss, a typical error is on the rounded part.
        kappa = stiffness / -low / high / 2
        return _Smoothed(
            ProximalInterval(low, high, self._base, previous, kappa, damped)
        )

    def _feasible_scale(self, duals: Floats) -> float:
        return feasible_scale(duals, *self._interval)

    def _typical_curvature(self, error: float) -> float:
        low, high = self._interval
        return min((high - low) / (2 * error), self._curvature_bound)

    def _best_intercept(self, y: Floats, risk: Risk) -> Floats:
        low, high = self._interval
        return np.array([risk.quantile(y, -low / (high - low) if risk.convex else 0.5)])


class _Smoothed(Loss):
    """A Lipschitz loss on given rows, with a proximal term on its gradients."""

    def __init__(self, function: ProximalInterval) -> None:
        self.function = function

    def _evaluate(self, y: Floats, raw: Floats) -> tuple[Floats, Floats]:
        errors = raw - y[:, None]
        gradients = self.function.gradient(errors)
        return self.function.value(errors, gradients)[:, 0], gradients

    def _curvature(self, y: Floats, raw: Floats, gradients: Floats) -> Floats:
        return self.function.curvature(raw - y[:, None])

    def _fenchel_gap(self, y: Floats, raw: Floats, duals: Floats) -> Floats:
        raise NotImplementedError("Bounds are those of the exact loss.")
