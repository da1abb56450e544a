"""Losses with a bounded gradient: the absolute, quantile and Huber losses."""

from __future__ import annotations

import numpy as np

from .._kernels.losses import LossKind
from .._risks.base import Risk
from .._utils.typing import Floats
from ._base import Loss
from ._kinks import Kink, Smoothed


class LipschitzLoss(Loss):
    """Base class of your own loss made of two straight lines that meet at ``r = 0``.

    A subclass sets :attr:`slopes`, as a class attribute or a property. If the loss has
    parameters, its constructor stores them under their own names. Every solver but
    LSVRG takes it, and a fit proves its optimum.

    Examples
    --------
    This loss counts a low prediction four times.

    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> from sklearn_lrisk.losses import LipschitzLoss
    >>> class Shortfall(LipschitzLoss):
    ...     slopes = -4, 1
    >>> model = SpectralRiskRegressor(loss=Shortfall())
    >>> model.fit([[0]] * 7, range(7)).predict([[0]]).round(3)
    array([5.])
    """

    # The loss is the greatest ``u * (z - y) - base / 2 * u**2`` between the slopes.
    _base = 0.0
    _of_residual = True
    _kind = LossKind.PINBALL

    @property
    def slopes(self) -> tuple[float, float]:
        """The derivatives in the prediction, far below the target and far above it.

        The first must be negative, and the second positive.
        """
        raise NotImplementedError(f"{type(self).__name__} must define slopes.")

    def _check_params(self) -> None:
        slopes = self.slopes
        if (
            np.shape(slopes) != (2,)
            or not -np.inf < slopes[0] <= 0 <= slopes[1] < np.inf
            or slopes[0] == slopes[1]
        ):
            raise ValueError(
                f"slopes of {type(self).__name__} must be two finite numbers, a "
                f"negative and a positive one; got {slopes!r}."
            )

    @property
    def _kink(self) -> Kink:
        low, high = self.slopes
        return Kink(float(low), float(high), self._base)

    @property
    def _kernel(self) -> dict[str, float]:
        low, high = self.slopes
        return super()._kernel | {"low": low, "high": high}

    def _curvature(self, y: Floats, raw: Floats, gradients: Floats) -> Floats:
        low, high = self.slopes
        return np.where((low < gradients) & (gradients < high), self._base, 0.0)

    def _fenchel_gap(self, y: Floats, raw: Floats, duals: Floats) -> Floats:
        (low, high), u = self.slopes, duals[:, 0]
        gaps = self._evaluate(y, raw)[0] - u * (raw[:, 0] - y - self._base / 2 * u)
        return np.where((low <= u) & (u <= high), gaps, np.inf)

    def _feasible_scale(self, duals: Floats) -> float:
        return self._kink.feasible_scale(duals)

    def _typical_curvature(self, error: float) -> float:
        low, high = self.slopes
        return min((high - low) / (2 * error), self._curvature_bound)

    def _best_intercept(self, y: Floats, risk: Risk) -> Floats:
        low, high = self.slopes
        return np.array([risk.quantile(y, -low / (high - low) if risk.convex else 0.5)])

    def _unit_penalties(
        self, y: Floats, risk: Risk, size: float
    ) -> tuple[float, float]:
        return 1 / size, 1.0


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
