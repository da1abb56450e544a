"""The log loss of two classes."""

import numpy as np

from .._kernels.losses import LossKind
from .._risks.base import Risk
from .._utils.typing import Floats
from ._log_loss import LogLoss


class Logistic(LogLoss):
    """``log(1 + exp(z)) - y * z``, where ``z`` is the log odds of class 1."""

    _curvature_bound = 0.25
    _kind = LossKind.LOGISTIC

    def _fenchel_gap(self, y: Floats, raw: Floats, duals: Floats) -> Floats:
        sign = 1 - 2 * y[:, None]
        return self._divergence(self._evaluate(y, raw)[0], sign * duals, sign * raw)

    def _best_intercept(self, y: Floats, risk: Risk) -> Floats:
        return np.diff(self._log_priors(y, risk))
