"""The log loss of several classes."""

import numpy as np

from .._kernels.losses import LossKind
from .._risks.base import Risk
from .._utils.typing import Floats
from ._log_loss import LogLoss


class Multinomial(LogLoss):
    """``logsumexp(z) - z[y]``, with one output for each class."""

    _curvature_bound = 0.5
    _kind = LossKind.MULTINOMIAL

    def __init__(self, n_classes: int) -> None:
        self.n_classes = self._n_outputs = n_classes

    def _coupling(self, y: Floats, gradients: Floats) -> Floats:
        probabilities = gradients.copy()
        probabilities[np.arange(len(y)), y.astype(np.intp)] += 1
        return probabilities

    def _fenchel_gap(self, y: Floats, raw: Floats, duals: Floats) -> Floats:
        true, wrong = (np.arange(len(y)), y.astype(np.intp)), duals.copy()
        wrong[true] = 0
        losses = self._evaluate(y, raw)[0]
        return self._divergence(losses, wrong, raw - raw[true][:, None])

    def _best_intercept(self, y: Floats, risk: Risk) -> Floats:
        logs = self._log_priors(y, risk)
        return logs - logs.mean()
