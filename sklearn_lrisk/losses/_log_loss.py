"""What the binary and the multinomial loss share."""

import numpy as np
from scipy.special import xlog1py, xlogy

from .._risks.base import Risk
from .._utils.typing import Floats
from ._base import Loss

# The raw prediction, relative to the others, of a class without weight: its probability
# is below 1e-17, which stands for 0.
ABSENT_CLASS = -40.0


class LogLoss(Loss):
    """Minus the logarithm of the true class's probability."""

    _has_classes = True
    _unbounded_example = "separable classes"
    # Beyond this, the loss is linear to within round-off.
    _trust_radius = 50.0
    _cost = 10

    def _curvature(self, y: Floats, raw: Floats, gradients: Floats) -> Floats:
        # A gradient is either p or p - 1 for a probability p, so this is p * (1 - p).
        size = np.abs(gradients)
        return size * (1 - size)

    def _log_priors(self, y: Floats, risk: Risk) -> Floats:
        masses = np.bincount(y.astype(np.intp), risk.mass, max(self._n_outputs, 2))
        return np.log(np.where(masses > 0, masses, np.exp(ABSENT_CLASS)))

    def _divergence(self, losses: Floats, wrong: Floats, margins: Floats) -> Floats:
        """Return the Fenchel gap, a Kullback-Leibler divergence of probabilities.

        The dual point gives the wrong classes the probabilities ``wrong``, and their
        raw predictions exceed the true class's by ``margins``. The true class's
        probability never appears, since its distance from 1 may be below round-off.
        """
        total = wrong.sum(axis=1)
        feasible = (wrong.min(axis=1) >= 0) & (total <= 1)
        wrong, total = np.maximum(wrong, 0), np.clip(total, 0, 1)
        gaps = (xlogy(wrong, wrong) - wrong * margins).sum(axis=1)
        gaps += losses
        gaps += xlog1py(1 - total, -total)
        gaps[~feasible] = np.inf
        return gaps
