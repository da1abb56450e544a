"""The Tweedie deviances under a log link, from Poisson's to the gamma.

With ``a = 2 - power`` and ``b = power - 1``, the gradient in ``z`` is the difference of
a rising term ``exp(a * z)`` and a falling one ``y * exp(-b * z)``.
"""

import numpy as np
from scipy.special import xlog1py

from .._risks.base import Risk
from .._utils.parameters import check_number
from .._utils.typing import LARGE, TINY, Floats
from ._base import Loss

# Where either term's exponent would pass this, the loss goes on as a straight line. No
# optimum lies there, and the square of a gradient stays finite.
_MAX_EXPONENT = 240.0


class _Deviance(Loss):
    """Half the deviance of the prediction ``exp(z)``."""

    power: float
    _counts = True
    _unbounded_example = "a category whose targets are all 0"
    # A longer step would multiply a prediction by over 20,000.
    _trust_radius = 10.0

    def _check_targets(self, y: Floats, weights: Floats | None = None) -> None:
        if not 0 <= y.min() <= y.max() < LARGE:
            raise ValueError(
                f"For {self!r}, y must not be negative, nor reach {LARGE}; got "
                f"values from {y.min()} to {y.max()}."
            )
        if self.power == 2 and not y.all():
            raise ValueError(
                f"For the gamma deviance, y must be positive; got {np.sum(y == 0)} "
                "zeros. Use a power below 2, as in Tweedie(1.5), or fit the other rows."
            )
        if weights is not None and not y[weights > 0].any():
            raise ValueError(
                f"{self!r} needs a positive target, but y is all zero in the rows that "
                "have weight."
            )

    def _terms(self, y: Floats, raw: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return ``log(y)``, ``z`` within its limits, and the gradient's two terms."""
        a, b = 2 - self.power, self.power - 1
        with np.errstate(divide="ignore"):
            logs = np.log(y)
        lowest = (logs - _MAX_EXPONENT) / b if b else -np.inf
        z = raw[:, 0].clip(lowest, _MAX_EXPONENT / a if a else np.inf)
        return logs, z, np.exp(a * z), np.exp(logs - b * z) if b else y

    def _evaluate(self, y: Floats, raw: Floats) -> tuple[Floats, Floats]:
        logs, z, rising, falling = self._terms(y, raw)
        a, b = 2 - self.power, self.power - 1
        excess, least = z - np.where(y > 0, logs, 0), y**a
        losses = np.zeros(len(y))
        for rate, term, t in (a, rising, excess), (b, falling, -excess):
            if rate == 0:
                losses += least * t
                continue
            # Near its minimum, the loss is a small difference that expm1 keeps.
            near = least * np.expm1(np.minimum(rate * t, 1))
            losses += np.where((y > 0) & (rate * t < 1), near, term - least) / rate
        gradients = rising - falling
        return np.maximum(losses, 0) + gradients * (raw[:, 0] - z), gradients[:, None]

    def _curvature(self, y: Floats, raw: Floats, gradients: Floats) -> Floats:
        rising, falling = self._terms(y, raw)[2:]
        return ((2 - self.power) * rising + (self.power - 1) * falling)[:, None]

    @np.errstate(all="ignore")
    def _fenchel_gap(self, y: Floats, raw: Floats, duals: Floats) -> Floats:
        # The conjugate has no closed form, but those of the two exponentials have. Any
        # split of the dual between them gives a bound, and that by curvature is tight.
        _, z, rising, falling = self._terms(y, raw)
        a, b, change = 2 - self.power, self.power - 1, duals[:, 0] - (rising - falling)
        first = change * np.nan_to_num(a * rising / (a * rising + b * falling))
        first = np.maximum(first, np.maximum(-rising, change - falling))
        gaps = np.where(z == raw[:, 0], 0, np.inf)
        for rate, term, part in (a, rising, first), (b, falling, first - change):
            x = np.maximum(part / term, -1)
            gap = term * (xlog1py(1 + x, x) - x) / rate if rate else np.inf
            gaps += np.where(part == 0, 0, gap)
        return np.where(np.isnan(gaps), np.inf, gaps)

    def _magnitude(self, y: Floats, risk: Risk) -> float:
        return _center(y, risk) ** (2 - self.power)

    def _best_intercept(self, y: Floats, risk: Risk) -> Floats:
        return np.log([max(_center(y, risk), TINY)])

    def _unit_penalties(
        self, y: Floats, risk: Risk, size: float
    ) -> tuple[float, float]:
        # The loss grows with the targets' unit, and the coefficients do not.
        unit = risk.typical(y) ** (2 - self.power)
        return unit, unit

    def _inverse_link(self, raw: Floats) -> Floats:
        return np.exp(np.minimum(raw, 300))

    def _link(self, predictions: Floats) -> Floats:
        if predictions.min() <= 0:
            raise ValueError(
                f"{self!r} needs positive predictions; got {predictions.min()}."
            )
        return np.log(predictions)


def _center(y: Floats, risk: Risk) -> float:
    """Return the mean target, or under a trimming risk the median unless that is 0."""
    return (not risk.convex and risk.quantile(y, 0.5)) or float(risk.mass @ y)


class Tweedie(_Deviance):
    """Half the Tweedie deviance, for amounts such as claims. It predicts ``exp(z)``.

    Parameters
    ----------
    power : float in [1, 2], default=1.5
        The variance of a target is proportional to this power of its mean. 1 is
        :class:`Poisson`. 2 is the gamma deviance, which needs positive targets. The
        powers in between suit amounts that are often exactly 0.

    Examples
    --------
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> from sklearn_lrisk.losses import Tweedie
    >>> model = SpectralRiskRegressor(loss=Tweedie(1.5))
    >>> model.fit([[0]] * 5, [0, 0, 0, 250, 1000]).predict([[0]]).round(2)
    array([250.])
    """

    def __init__(self, power: float = 1.5) -> None:
        self.power = power

    def _check_params(self) -> None:
        check_number("power of Tweedie", self.power, 1, 2, ends="[]")


class Poisson(_Deviance):
    """Half the Poisson deviance, for counts. The model predicts ``exp(z)``.

    It is ``Tweedie(1)``. The targets must not be negative, and need not be integers.

    Examples
    --------
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> from sklearn_lrisk.losses import Poisson
    >>> model = SpectralRiskRegressor(loss=Poisson())
    >>> model.fit([[0]] * 5, [1, 2, 3, 4, 100]).predict([[0]]).round(2)
    array([22.])
    """

    power = 1.0
