"""Stochastic regularised dual averaging.

See Xiao, "Dual Averaging Methods for Regularized Stochastic Learning and Online
Optimization", 2010.
"""

import numpy as np

from ..._utils.typing import Floats
from .minibatch import MinibatchSolver


class SRDA(MinibatchSolver):
    """Regularised dual averaging of the subgradients of each batch's spectral risk.

    After ``t`` steps the coefficients are minus the mean subgradient, divided by
    ``mu + 1 / (eta * t)``. It has the bias of :class:`SGD`, and stops in the same way.

    Parameters
    ----------
    learning_rate : float or "auto", default="auto"
        A number is the paper's ``eta`` on the data as passed, and the last iterate is
        returned. ``"auto"`` scales the features, halves the step whenever the
        objective rises, and returns the best iterate.
    batch_size : int, default=64
        Rows in a batch, or all of them if there are fewer.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> from sklearn_lrisk.solvers import SRDA
    >>> model = SpectralRiskRegressor(solver=SRDA(), random_state=0)
    >>> model = model.fit(*load_diabetes(return_X_y=True))
    >>> model.dual_gap_ < 0.01 * model.objective_
    True
    """

    def __init__(
        self, learning_rate: float | str = "auto", batch_size: int = 64
    ) -> None:
        self.learning_rate = learning_rate
        self.batch_size = batch_size

    def _steps(
        self, counts: Floats, rate: float, ridge: float
    ) -> tuple[Floats, Floats]:
        # The paper has w = -sum(g) / (mu * t + 1 / eta) after t subgradients g. That
        # equals SGD's update w = (1 - step * mu) * w - step * g, with the step below.
        # The intercept has no penalty, so its step is eta.
        return rate / (rate * ridge * (counts + 1) + 1), np.full(len(counts), rate)
