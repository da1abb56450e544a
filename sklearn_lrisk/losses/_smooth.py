"""The base class of a user's own loss."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .._risks.base import Risk
from .._utils.typing import HUGE, Floats
from ._base import Loss

# The bracket around the first intercept widens by this factor, up to HUGE.
_WIDENING = 4.0


class SmoothLoss(Loss):
    """Base class of your own loss: convex and differentiable, and never negative.

    A subclass defines :meth:`value`, :meth:`gradient` and :meth:`curvature`, of the
    targets ``y`` and the linear predictions ``raw``, which both have shape
    ``(n_rows,)``. With :meth:`conjugate` too, a fit proves its optimum. Without it,
    ``dual_gap_`` is NaN and the fit stops on its own estimate.

    If the loss has parameters, its constructor stores them under their own names, as
    that of an estimator does. All but the stochastic solvers take it.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> from sklearn_lrisk.losses import SmoothLoss
    >>> class PseudoHuber(SmoothLoss):
    ...     def value(self, y, raw):
    ...         return np.hypot(1, raw - y) - 1
    ...     def gradient(self, y, raw):
    ...         return (raw - y) / np.hypot(1, raw - y)
    ...     def curvature(self, y, raw):
    ...         return np.hypot(1, raw - y) ** -3
    >>> model = SpectralRiskRegressor(loss=PseudoHuber())
    >>> model.fit([[0]] * 5, [1, 2, 3, 4, 100]).predict([[0]]).round(1)
    array([3.1])
    """

    @abstractmethod
    def value(self, y: Floats, raw: Floats) -> ArrayLike:
        """Return each row's loss."""

    @abstractmethod
    def gradient(self, y: Floats, raw: Floats) -> ArrayLike:
        """Return each loss's derivative in ``raw``."""

    @abstractmethod
    def curvature(self, y: Floats, raw: Floats) -> ArrayLike:
        """Return each loss's second derivative in ``raw``, from either side."""

    def conjugate(self, y: Floats, dual: Floats) -> ArrayLike:
        """Return the supremum of ``dual * raw - value(y, raw)`` over ``raw``.

        It may be infinite. Defining it is optional.
        """
        raise NotImplementedError(f"{type(self).__name__} defines no conjugate.")

    @property
    def _has_conjugate(self) -> bool:
        return type(self).conjugate is not SmoothLoss.conjugate

    def _call(self, name: str, y: Floats, argument: Floats) -> Floats:
        """Call one of the user's methods on read-only vectors, and check its shape."""
        arguments = (np.broadcast_to(vector, y.shape) for vector in (y, argument[:, 0]))
        with np.errstate(all="ignore"):
            values = np.asarray(getattr(self, name)(*arguments), dtype=float)
        if values.shape not in (y.shape, ()):
            raise ValueError(
                f"{type(self).__name__}.{name} must return one value for each row, so "
                f"shape {y.shape}; got {values.shape}."
            )
        return np.broadcast_to(values, y.shape)

    def _checked(
        self, name: str, y: Floats, raw: Floats, signed: bool = False
    ) -> Floats:
        values = self._call(name, y, raw)
        # A formula that cancels may fall below 0 by round-off.
        least = -np.inf if signed else -1e-9 * (1 + np.abs(y) + np.abs(raw[:, 0]))
        if not (is_valid := values >= least).all():
            row, kind = is_valid.argmin(), "number" if signed else "non-negative number"
            raise ValueError(
                f"{type(self).__name__}.{name} must be a {kind} for every raw; got "
                f"{values[row]} at y={y[row]} and raw={raw[row, 0]}."
            )
        return values.clip(-HUGE * signed, HUGE)

    def _evaluate(self, y: Floats, raw: Floats) -> tuple[Floats, Floats]:
        gradients = self._checked("gradient", y, raw, signed=True)
        return self._checked("value", y, raw), gradients[:, None]

    def _curvature(self, y: Floats, raw: Floats, gradients: Floats) -> Floats:
        return self._checked("curvature", y, raw)[:, None]

    def _fenchel_gap(self, y: Floats, raw: Floats, duals: Floats) -> Floats:
        values, gradients = self._evaluate(y, raw)
        if not self._has_conjugate:
            # Without a conjugate, the gap is estimated as if the loss were a parabola.
            curvatures = np.maximum(self._curvature(y, raw, gradients), 1 / HUGE)
            return ((duals - gradients) ** 2 / curvatures)[:, 0] / 2
        conjugates, products = self._call("conjugate", y, duals), (duals * raw)[:, 0]
        gaps = values + conjugates - products
        if (gaps < -1e-6 * (values + np.abs(products) + values.mean())).any():
            raise ValueError(
                f"{type(self).__name__}.conjugate is not that of its value: "
                "value(y, raw) + conjugate(y, dual) must be at least dual * raw."
            )
        return np.where(np.isnan(gaps), np.inf, np.maximum(gaps, 0))

    def _magnitude(self, y: Floats, risk: Risk) -> float:
        raw = np.full((len(y), 1), self._best_intercept(y, risk))
        return risk.value(self._evaluate(y, raw)[0])

    def _best_intercept(self, y: Floats, risk: Risk) -> Floats:
        def slope(intercept: Any) -> float:
            raw = np.full((len(y), 1), float(intercept))
            return float(risk.mass @ self._checked("gradient", y, raw, signed=True))

        first = slope(0.0)
        end = -np.sign(first)
        while first and slope(end) * first > 0 and abs(end) < HUGE:
            end *= _WIDENING
        found = first and abs(end) < HUGE
        return np.array(
            [brentq(slope, 0, end, xtol=1 / HUGE, disp=False) if found else 0.0]
        )
