"""The Poisson deviance."""

import numpy as np

from .._risks.base import Risk
from .._utils.typing import Floats
from ._base import Loss

# Beyond this raw prediction the exponential goes on as a straight line. No optimum lies
# there, and the square of a gradient stays finite.
_MAX_RAW = 300.0
_MAX_COUNT = 1e100


class Poisson(Loss):
    """Half the Poisson deviance, for counts. The model predicts ``exp(z)``.

    The targets must not be negative, and need not be integers.

    Examples
    --------
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> from sklearn_lrisk.losses import Poisson
    >>> model = SpectralRiskRegressor(loss=Poisson())
    >>> model.fit([[0]] * 5, [1, 2, 3, 4, 100]).predict([[0]]).round(2)
    array([22.])
    """

    _counts = True
    _unbounded_example = "a category whose counts are all 0"
    # A longer step would multiply a prediction by over 20,000.
    _trust_radius = 10.0

    def _check_targets(self, y: Floats, weights: Floats | None = None) -> None:
        if not 0 <= y.min() <= y.max() < _MAX_COUNT:
            raise ValueError(
                f"Poisson() needs counts: y must not be negative, nor reach "
                f"{_MAX_COUNT}; got values from {y.min()} to {y.max()}."
            )
        if weights is not None and not y[weights > 0].any():
            raise ValueError(
                "Poisson() needs a positive count, but y is all zero in the rows that "
                "have weight."
            )

    def _evaluate(self, y: Floats, raw: Floats) -> tuple[Floats, Floats]:
        z, positive = np.minimum(raw[:, 0], _MAX_RAW), y > 0
        means = np.exp(z)
        gradients, excess = means - y, z - np.log(np.where(positive, y, 1))
        # Near its minimum, the loss is a small difference that expm1 keeps.
        near = y * (np.expm1(np.minimum(excess, 1)) - excess)
        losses = np.where(positive & (excess < 1), near, gradients - y * excess)
        return losses + gradients * (raw[:, 0] - z), gradients[:, None]

    def _curvature(self, y: Floats, raw: Floats, gradients: Floats) -> Floats:
        return self._inverse_link(raw)

    def _fenchel_gap(self, y: Floats, raw: Floats, duals: Floats) -> Floats:
        # The Bregman distance is itself a deviance, of the dual point's mean.
        means = y + duals[:, 0]
        gaps = self._evaluate(np.maximum(means, 0), raw)[0]
        return np.where(means >= 0, gaps, np.inf)

    def _magnitude(self, y: Floats, risk: Risk) -> float:
        return (not risk.convex and risk.quantile(y, 0.5)) or float(risk.mass @ y)

    def _best_intercept(self, y: Floats, risk: Risk) -> Floats:
        return np.log([max(self._magnitude(y, risk), np.exp(-_MAX_RAW))])

    def _unit_penalties(
        self, y: Floats, risk: Risk, size: float
    ) -> tuple[float, float]:
        # The loss grows with the counts' unit, and the coefficients do not.
        count = risk.typical(y)
        return count, count

    def _inverse_link(self, raw: Floats) -> Floats:
        return np.exp(np.minimum(raw, _MAX_RAW))

    def _link(self, predictions: Floats) -> Floats:
        if predictions.min() <= 0:
            raise ValueError(
                f"Poisson() needs positive predictions; got {predictions.min()}."
            )
        return np.log(predictions)
