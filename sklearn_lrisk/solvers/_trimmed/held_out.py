"""Class probabilities for each row, from a logistic regression that has not seen it.

It needs no penalty, whose effect would depend on the columns' units: the columns are
scaled, and the descent stops where the held-out loss does.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import sparse
from scipy.special import log_softmax

from ..._problem.design import Design
from ..._problem.linear import LinearProblem
from ..._utils.typing import Floats, Indices
from .invariant import row_keys
from .least_squares import squared_norms

_N_FOLDS = 4
# The descent ends once this many steps lower the held-out loss by less than this share
# of a constant model's.
_PATIENCE, _PROGRESS, _MAX_STEPS = 5, 3e-3, 100
# About this many stored values set the columns' scales.
_SCALE_VALUES = 2e6
# A value, or a row's length, is remote at this many times the typical one.
_REMOTE = 10.0
# A step is halved until the loss falls, at most this often.
_MAX_HALVINGS = 20


class HeldOut:
    """The folds of a classification, and its scaled columns."""

    def __init__(self, problem: LinearProblem, rng: np.random.Generator) -> None:
        self._problem = problem
        keys, active = row_keys(problem), np.flatnonzero(problem.risk.mass)
        # Copies of a row share a fold, so that none vouches for another.
        distinct, first = np.unique(keys[active], return_index=True)
        ranks = np.minimum(np.searchsorted(distinct, keys), len(distinct) - 1)
        self._folds = rng.permutation(len(distinct))[ranks] % _N_FOLDS
        self._design, self.n_distinct = _scaled(problem, active[first]), len(first)
        # A remote row curves the loss no more than one at that limit would.
        lengths = squared_norms(self._design, self._design.view.scale)
        limit = _REMOTE**2 * problem.risk.quantile(lengths, 0.5) or np.inf
        self._damping = 1 / np.maximum(lengths / limit, 1)

    def evidence(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return what each row's features add to the classes' log priors, and those."""
        labels, rows = self._problem.targets.astype(np.intp), np.arange(len(weights))
        weights = weights * self._damping
        priors = np.log(self._problem.class_masses(weights) + 1e-300)
        best = np.zeros((len(rows), len(priors)))
        losses = [-weights @ log_softmax(priors)[labels]]
        for scores, logs in islice(self._descend(labels, weights, priors), _MAX_STEPS):
            loss = -weights @ logs[self._folds, labels, rows]
            if loss < min(losses):
                best = scores[self._folds, :, rows] - priors
            losses.append(loss)
            earlier = min(losses[:-_PATIENCE], default=np.inf)
            if min(losses) > earlier - _PROGRESS * losses[0]:
                break
        return best, priors

    def _descend(
        self, labels: Indices, weights: Floats, priors: Floats
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield the scores and log probabilities after each conjugate gradient step.

        Their axes are the folds, the classes and the rows. One pass serves all folds.
        """
        design, rows = self._design, np.arange(len(labels))
        trains = self._folds != np.arange(_N_FOLDS)[:, None]
        masses = trains * weights
        scores = np.tile(priors[:, None], (_N_FOLDS, 1, len(rows)))
        logs = log_softmax(scores, axis=1)
        direction = before = np.zeros((_N_FOLDS * len(priors), design.shape[1] + 1))
        while True:
            chances = np.exp(logs)
            slopes = chances * trains[:, None]
            slopes[:, labels, rows] -= trains
            gradient = design.rmatmul(weights, slopes.reshape(-1, len(rows)).T.copy())
            # Polak and Ribiere's rule.
            gain = np.vdot(gradient, gradient) - np.vdot(gradient, before)
            direction = max(float(gain), 0) / (np.vdot(before, before) or 1) * direction
            direction -= gradient
            change = design.matmul(direction).T.copy().reshape(scores.shape)
            weighted = chances * change
            variances = (weighted * change).sum(axis=1) - weighted.sum(axis=1) ** 2
            if not (curvature := np.vdot(masses, variances)) > 0:
                return
            length = -np.vdot(gradient, direction) / curvature
            likelihood, before = np.vdot(masses, logs[:, labels, rows]), gradient
            for _ in range(_MAX_HALVINGS):
                trial = scores + length * change
                logs, length = log_softmax(trial, axis=1), length / 2
                if np.vdot(masses, logs[:, labels, rows]) >= likelihood:
                    break
            scores = trial
            yield scores, logs


def _scaled(problem: LinearProblem, rows: Indices) -> Design:
    """Return centred columns in which a typical deviation that is not 0 is about 1.

    A standard deviation would blow up rare words and categories, which are mostly
    noise.
    """
    design, d = problem.design, problem.design.shape[1]
    stride = int(len(rows) * design.n_stored / design.shape[0] / _SCALE_VALUES) + 1
    X, medians = design.gather(rows[::stride]).astype(float), np.zeros(d)
    if sparse.issparse(X):
        medians[design.centerable] = np.median(X[:, design.centerable].toarray(), 0)
        X.data -= medians[X.indices]
    else:
        medians = np.median(X, axis=0)
        X -= medians
    X = sparse.csr_array(X)
    X.eliminate_zeros()

    def mean(values: Floats) -> Floats:
        counts = np.maximum(np.bincount(X.indices, minlength=d), 1)
        return np.bincount(X.indices, values, d) / counts

    # A sentinel must set neither its column's centre nor its scale.
    limits = _REMOTE * np.exp(mean(np.log(np.abs(X.data))))[X.indices]
    X.data = np.clip(X.data, -limits, limits)
    sizes, squares = mean(np.abs(X.data)), mean(X.data**2)
    design = design.centered(medians + X.mean(axis=0), intercept=True)
    scale = np.divide(sizes, squares, out=np.zeros(d), where=squares > 0)
    return design.viewed(design.view._replace(scale=scale))
