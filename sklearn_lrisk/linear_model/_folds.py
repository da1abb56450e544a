"""One fold of a search: fit a path on its training rows, and score it on the others."""

from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone, is_classifier

from .._outliers.reweighting import Inliers
from .._risks.group_risk import make_risk
from .._utils.compat import take_rows, with_labels
from .._utils.threads import serial_blas
from .._utils.typing import Floats, Indices, Mask
from .._utils.validation import check_matrix, check_vector
from .._utils.warn import Warned
from ..metrics._row_losses import row_losses
from ..spectra import Spectrum, Truncated
from ._automatic import AutomaticLinearModel
from ._path import Path


class Table(NamedTuple):
    """The arguments of ``fit``, in containers from which rows can be taken."""

    X: Any
    y: Any
    sample_weight: Floats | None
    sample_group: Any

    def take(self, rows: Indices) -> "Table":
        """Return a copy of these rows."""
        parts: list[Any] = [None if p is None else take_rows(p, rows) for p in self]
        return Table(*parts)


class OwnRisk(NamedTuple):
    """The default score: minus the risk that the fit minimises, on held-out rows."""

    spectrum: Spectrum | str
    loss: Any
    weights: Floats  # of all rows, class weights included; 0 for an outlier
    groups: Indices | None
    mean_share: float = 0.0
    far: Mask | None = None  # the rows that Truncated(q) drops by a wide margin

    def spectrum_for(self, train: Indices) -> Spectrum | str:
        """Return the spectrum with which to fit these training rows.

        A fold may hold more than its share of the far outliers. It then trims more, so
        that it drops them all, as the final fit of all rows will.
        """
        assert self.far is not None and isinstance(self.spectrum, Truncated)
        near = np.average(~self.far[train], weights=self.weights[train])
        return Truncated(min(float(self.spectrum.q), near or 1.0))

    def evaluator(self, table: Table, rows: Indices) -> Callable[[Any], Floats]:
        """Return the function that gives a model's losses on these rows."""
        X, y = table.take(rows)[:2]
        if self.loss != "squared_error":
            return lambda model: row_losses(model, X, y, self.loss)
        # On a small table, checking the rows for each alpha costs as much as a fit.
        X, y = check_matrix(X), check_vector("y", y)
        return lambda model: (X @ model.coef_ + model.intercept_ - y) ** 2

    def scores(self, losses: Floats, rows: Indices) -> Floats:
        """Return one score for each row of ``losses``, whose columns are ``rows``."""
        groups = self.groups
        if groups is not None:
            groups = np.unique(groups[rows], return_inverse=True)[1]
        risk = make_risk(
            self.spectrum, self.weights[rows], groups, mean_share=self.mean_share
        )
        return -np.array([risk.value(check_vector("losses", each)) for each in losses])


class GivenScorer(NamedTuple):
    """The user's ``scoring``, with its keywords for all rows."""

    scorer: Any
    keywords: dict[str, Any]

    @property
    def weights(self) -> Floats | None:
        """The sample weights that the scorer gets."""
        return self.keywords.get("sample_weight")

    def evaluator(self, table: Table, rows: Indices) -> Callable[[Any], float]:
        """Return the function that gives a model's score on these rows."""
        X, y = table.take(rows)[:2]
        keywords = {
            name: take_rows(value, rows)
            if np.shape(value)[:1] == (len(table.y),)
            else value
            for name, value in self.keywords.items()
        }
        return lambda model: float(
            with_labels(self.scorer, model)(model, X, y, **keywords)
        )


class Branch(NamedTuple):
    """One spectrum and ``l1_ratio``, with the alphas to try and how to score them."""

    model: AutomaticLinearModel
    alphas: Floats
    inliers: Inliers | None  # of all rows, under Truncated("auto")
    scoring: OwnRisk | GivenScorer


class FoldResult(NamedTuple):
    """What one fold gives. Each field has an entry for each alpha."""

    scores: Floats
    fit_times: Floats
    score_times: Floats
    warned: list[list[Warned]]
    losses: Floats  # of the held-out rows; empty unless the score is the default


def run_fold(branch: Branch, table: Table, train: Indices, test: Indices) -> FoldResult:
    """Fit and score each alpha."""
    scoring, results, times = branch.scoring, [], [perf_counter()]
    with serial_blas():
        path, evaluate = (
            _training_path(branch, table, train),
            scoring.evaluator(table, test),
        )
        for model in path.fits(branch.alphas):
            times.append(perf_counter())
            results.append(evaluate(model))
            times.append(perf_counter())
    fit_times, score_times = np.diff(times).reshape(-1, 2).T
    scores, losses = np.array(results), np.empty(0)
    if isinstance(scoring, OwnRisk):
        scores, losses = scoring.scores(scores, test), scores
    return FoldResult(scores, fit_times, score_times, path.warned, losses)


def _training_path(branch: Branch, table: Table, train: Indices) -> Path:
    rows = train
    if is_classifier(branch.model):
        # A row without weight stands in for each class that the fold lacks, so that
        # the fold's models know all the labels.
        labels = np.asarray(table.y)
        classes, examples = np.unique(labels, return_index=True)
        rows = np.append(train, examples[~np.isin(classes, labels[train])])
    X, y, weights, groups = table.take(rows)
    if len(rows) > len(train):
        weights = np.ones(len(rows)) if weights is None else weights
        weights[len(train) :] = 0
    inliers = branch.inliers and branch.inliers._replace(mask=branch.inliers.mask[rows])
    model = clone(branch.model).set_params(verbose=0)
    if isinstance(branch.scoring, OwnRisk) and branch.scoring.far is not None:
        model.set_params(spectrum=branch.scoring.spectrum_for(train))
    return Path(model, X, y, weights, groups, inliers)
