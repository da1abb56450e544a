"""Class scores for each row, from a logistic regression that has not seen it.

It needs no penalty, whose effect would depend on the columns' units. The columns are
scaled instead, and the descent stops when the held-out loss no longer falls. The convex
solvers would need a search for that penalty, and a pass over X for each fold.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import sparse
from scipy.special import entr

from .._problem.convex.linear import LinearProblem
from .._problem.design.base import Design
from .._utils.sizes import CHUNK_VALUES
from .._utils.typing import TINY, Floats, Indices, MatrixLike
from ..losses._multinomial import Multinomial
from ..solvers._convex.line_search import MAX_TRIALS
from .invariant import row_keys

_N_FOLDS = 5
_PATIENCE = 5  # the descent ends when this many steps make too little progress
_PROGRESS = 3e-3  # that is a fall in held-out loss by this share of a constant model's
_MAX_STEPS = 100  # separable classes would go on for ever
_SCALE_ROWS = 5000  # the columns' scales are estimated from this many rows
_REMOTE = 10.0  # a value or a row's length is remote at this many times the typical one
# The labels of tied rows count as at most this many observations. A larger weight may
# well be a population rather than a count.
_MAX_COPIES = 100


class HeldOut:
    """The folds of a classification, and its scaled columns.

    Copies of a row share a fold, so that none predicts another. But rows that are tied
    in X and differ in their labels are separate observations, as in a table of
    categories. Nothing else may tell of their features, so every fold learns from them.
    """

    def __init__(self, problem: LinearProblem, rng: np.random.Generator) -> None:
        self._problem, risk = problem, problem.risk
        labels, active = problem.targets.astype(np.intp), np.flatnonzero(risk.mass)
        # A column's sign must not decide the folds, so the labels give it one.
        marks = np.random.default_rng(0).standard_normal(labels.max() + 1)[labels]
        keys = row_keys(problem, marks - risk.mass @ marks)
        distinct, first = np.unique(keys[active], return_index=True)
        points = np.minimum(np.searchsorted(distinct, keys), len(distinct) - 1)
        self._folds = rng.permutation(len(distinct))[points] % _N_FOLDS
        # A point is a distinct row of X. It is mixed if its copies differ in label.
        dissents = labels != labels[active[first]][points]
        mixed = np.bincount(points, risk.mass * dissents) > 0
        in_other_fold = self._folds[:, None] != np.arange(_N_FOLDS)
        self._trains = in_other_fold | mixed[points, None]
        # A weight or a copy says nothing of whether other labels are right, so a point
        # counts once. Only the copies of a mixed point are observations of their own.
        masses = np.bincount(points, risk.mass)
        copies = np.clip(masses * risk.total_weight, 1 + mixed, _MAX_COPIES)
        # If mixed points are most of it, every fold can fit so many of their scores.
        self.n_seen = min(int(mixed.sum()), problem.shape[1])
        self.n_seen *= bool(copies @ mixed > (~mixed).sum())
        counts = np.where(mixed | (self.n_seen > 0), copies, 1)
        self.n_observations = float(counts.sum())
        self.risk = risk = risk.on(risk.mass * (counts / masses)[points])

        center, self._scale = _center_and_scale(problem.design, active[first])
        self._design = design = problem.design.centered(center, intercept=True)
        self._shift = center - design.center  # what the design leaves in sparse columns
        # A very long row would dominate the fit, so its weight is lowered to match.
        shift = self._shift * self._scale
        across = np.append(-2 * shift * self._scale, shift @ shift)
        lengths = design.squared_norms(self._scale) + design.matmul(across[None])[:, 0]
        limit = _REMOTE**2 * risk.quantile(lengths, 0.5)
        self._damping = 1 / np.maximum(lengths / (limit if limit > 0 else np.inf), 1)

    def scores(self, weights: Floats) -> Floats:
        """Return each row's logits, from a fit with these weights."""
        rows, weights = np.arange(len(weights)), weights * self._damping
        masses = self._problem.class_masses(weights / weights.sum())
        priors = np.log(masses + TINY)
        best = np.tile(priors, (len(rows), 1))
        history = [weights.sum() * entr(masses).sum()]
        for scores, losses in islice(self._descend(weights, priors), _MAX_STEPS):
            loss = weights @ losses.reshape(-1, _N_FOLDS)[rows, self._folds]
            if loss < min(history):
                best = scores[rows * _N_FOLDS + self._folds]
            history.append(loss)
            earlier = min(history[:-_PATIENCE], default=np.inf)
            if min(history) > earlier - _PROGRESS * history[0]:
                break
        return best

    def _descend(
        self, weights: Floats, priors: Floats
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield the scores and the losses after each step of conjugate gradients.

        Both have a line for each row and fold, so one pass over X serves all folds.
        """
        design, n, loss = self._design, len(weights), Multinomial(len(priors))
        targets = np.repeat(self._problem.targets, _N_FOLDS)
        trains = self._trains.ravel()
        masses = np.repeat(weights, _N_FOLDS) * trains
        true = targets.astype(np.intp)[:, None]
        scores = np.tile(priors, (len(targets), 1))
        losses, slopes = loss._evaluate(targets, scores)
        direction = before = np.zeros((_N_FOLDS * len(priors), design.shape[1] + 1))
        while True:
            slopes *= trains[:, None]
            gradient = design.rmatmul(weights, slopes.reshape(n, -1))
            gradient[:, :-1] -= gradient[:, -1:] * self._shift
            gradient[:, :-1] *= self._scale
            # Polak and Ribiere's rule.
            gain = np.vdot(gradient, gradient) - np.vdot(gradient, before)
            direction = max(float(gain), 0) / (np.vdot(before, before) or 1) * direction
            direction, before = direction - gradient, gradient
            coef = direction[:, :-1] * self._scale
            step = np.column_stack([coef, direction[:, -1] - coef @ self._shift])
            change = design.matmul(step).reshape(scores.shape)
            # The slopes equal the probabilities, except for the labelled class. Making
            # that class's change 0 lets them stand in for the probabilities below.
            change -= np.take_along_axis(change, true, axis=1)
            variances = np.einsum("ij,ij,ij->i", slopes, change, change)
            variances -= np.einsum("ij,ij->i", slopes, change) ** 2
            if not (curvature := masses @ variances) > 0:
                return
            change *= -np.vdot(gradient, direction) / curvature
            scores += change
            training_loss = masses @ losses
            for _ in range(MAX_TRIALS):
                del slopes
                losses, slopes = loss._evaluate(targets, scores)
                if masses @ losses <= training_loss:
                    break
                change /= 2
                scores -= change
            del change
            yield scores, losses


def _center_and_scale(design: Design, rows: Indices) -> tuple[Floats, Floats]:
    """Return what centres each column, and makes a typical deviation about 1."""
    X = design.gather(rows[:: len(rows) // _SCALE_ROWS + 1])
    X = X.tocsc() if design.is_sparse else X
    blocks = np.array_split(
        np.arange(X.shape[1]), min(X.size // CHUNK_VALUES + 1, X.shape[1])
    )
    center, scale = np.hstack([_of_columns(X[:, block]) for block in blocks])
    return center, scale


def _of_columns(X: MatrixLike) -> Floats:
    """Return the columns' centres and scales, from the values off their medians.

    A standard deviation would blow up rare words and categories, which are mostly
    noise.
    """
    X, (n, d) = sparse.csc_array(X, dtype=float), X.shape
    full, medians = np.diff(X.indptr) >= n / 2, np.zeros(d)
    medians[full] = np.median(X[:, full].toarray(), axis=0)
    X = X - sparse.csc_array(np.ones((n, 1))) @ sparse.csc_array(medians[None])
    X = sparse.csr_array(X)
    X.eliminate_zeros()

    def mean(values: Floats) -> Floats:
        counts = np.maximum(np.bincount(X.indices, minlength=d), 1)
        return np.bincount(X.indices, values, d) / counts

    # A sentinel must set neither its column's centre nor its scale.
    limits = _REMOTE * np.exp(mean(np.log(np.abs(X.data))))[X.indices]
    X.data = np.clip(X.data, -limits, limits)
    sizes, squares = mean(np.abs(X.data)), mean(X.data**2)
    scale = np.divide(sizes, squares, out=np.zeros(d), where=squares > 0)
    return np.array([medians + X.mean(axis=0), scale])
