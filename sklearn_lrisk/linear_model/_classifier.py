"""Logistic regression under a spectral risk."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_expit, log_softmax, logsumexp
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if

from .._estimator.base import fit_method
from .._outliers.reweighting import Inliers
from .._outliers.wrong_labels import find_right_labels
from .._problem.convex.linear import LinearProblem, Point
from .._problem.trimming import class_totals, lost_classes, mostly_trimmed
from .._utils.alignment import aligned
from .._utils.dask import blockwise
from .._utils.typing import Floats, MatrixLike, RandomStateLike
from .._utils.warn import warn
from ..exceptions import ConstantModelWarning
from ..losses._log_loss import ABSENT_CLASS
from ..solvers._base import Solver
from ..solvers._monitor import Result, Settings
from ..solvers._streaming.guards import count_classes
from ..spectra import Spectrum, Superquantile
from ._automatic import AutomaticLinearModel
from ._base import LinearModel, Task
from ._docs import with_shared_docs
from ._labels import classification_task, with_absent_classes
from ._rules import BoundsLike, ConstraintsLike, FactorsLike, check_bounds


@with_shared_docs
class SpectralRiskClassifier(ClassifierMixin, AutomaticLinearModel):
    """Logistic regression that minimises a weighted sum of the sorted log losses.

    It is binary for two classes and multinomial for more. Under ``Uniform()``, the
    default over rows, it is :class:`~sklearn.linear_model.LogisticRegression` with
    ``C=1/alpha``. A rising spectrum pulls the probabilities toward uniform, which
    :class:`~sklearn.calibration.CalibratedClassifierCV` can undo. On noisy labels it
    can make the constant model optimal: that raises
    :class:`~sklearn_lrisk.ConstantModelWarning`. ``Truncated("auto")`` finds wrong
    labels, and fits the other rows: see :ref:`wrong-labels`.

    Parameters
    ----------
    {parameters}
    risk_over : {"auto", "rows", "groups", "classes"}, default="auto"
        What the spectrum ranks: the rows' losses, the mean loss of each group in
        ``sample_group``, or that of each class. "auto" is groups if ``fit`` gets them,
        and "rows" ignores them. See :doc:`/groups`.
    class_weight : dict or "balanced", default=None
        A factor on the sample weights of each class. "balanced" gives each class the
        same total weight.
    {rules}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted.
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        The coefficients: one row for two classes, else one for each class. Those sum
        to 0 unless there are bounds or an L1 penalty.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The intercepts.
    label_confidence_ : ndarray of shape (n_samples,)
        Only under ``Truncated("auto")``: the probability that each training row's label
        is right. See :ref:`wrong-labels`.
    suggested_labels_ : ndarray of shape (n_samples,)
        Only under ``Truncated("auto")``: each training row's likeliest true class.
    {attributes}

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_lrisk import Extremile, SpectralRiskClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> model = SpectralRiskClassifier(Extremile(2)).fit(X, y)
    >>> model.predict(X[[0, 50, 100]])
    array([0, 1, 2])
    """

    class_weight: dict[Any, float] | str | None
    classes_: NDArray[Any]
    _RISKS_OVER = *LinearModel._RISKS_OVER, "classes"
    _heaviest = 0  # the class that a model of zeros predicts

    def __init__(
        self,
        spectrum: Spectrum | str = "auto",
        *,
        alpha: float | str = "auto",
        fit_intercept: bool = True,
        smoothing: float = 0.0,
        divergence: str = "chi2",
        solver: Solver | str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        n_init: int | str = "auto",
        warm_start: bool = False,
        random_state: RandomStateLike = None,
        verbose: int = 0,
        l1_ratio: float = 0.0,
        risk_over: str = "auto",
        class_weight: dict[Any, float] | str | None = None,
        positive: bool = False,
        bounds: BoundsLike = None,
        constraints: ConstraintsLike = None,
        penalty_factor: FactorsLike = None,
        mean_share: float | str = "auto",
    ) -> None:
        self._keep(locals())

    @available_if(LinearModel._can_stream)
    @fit_method
    def partial_fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        classes: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        sample_group: ArrayLike | None = None,
    ) -> Self:
        """Take one pass of minibatch steps over a chunk of the data.

        It works as :meth:`SpectralRiskRegressor.partial_fit` does, with the same
        :ref:`bias <minibatch-bias>`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The features.
        y : array-like of shape (n_samples,)
            The labels.
        classes : array-like of shape (n_classes,), default=None
            All the labels of the stream. The first call needs them.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights.
        sample_group : array-like of shape (n_samples,) or (n_samples, k), default=None
            A stream cannot rank groups: an error unless ``risk_over="rows"``.

        Returns
        -------
        self
            The updated estimator.
        """
        known = getattr(self, "classes_", None)
        if classes is None and known is None:
            raise ValueError("classes must be passed on the first call to partial_fit.")
        given = known if classes is None else np.unique(np.asarray(classes))
        if known is not None and not np.array_equal(np.asarray(given), known):
            raise ValueError(
                f"classes={given} is not the same as on the last call: {known}."
            )
        if isinstance(self.class_weight, str) and self.class_weight == "balanced":
            raise ValueError(
                "class_weight='balanced' is not supported by partial_fit, which never "
                "sees all the labels. Pass a dict, such as from compute_class_weight."
            )
        self.classes_ = np.asarray(given)
        return self._partial_fit(X, y, sample_weight, sample_group, given)

    @blockwise
    def decision_function(self, X: MatrixLike) -> Floats:
        """Return the scores of the classes.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The features. A Dask array gives a lazy result.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            For two classes, the log odds of ``classes_[1]``.
        """
        scores = self._raw_predictions(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    @blockwise
    def predict(self, X: MatrixLike) -> NDArray[Any]:
        """Return the most probable labels.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The features. A Dask array gives a lazy result.

        Returns
        -------
        ndarray of shape (n_samples,)
            The labels.
        """
        scores = self.decision_function(X)
        best = (scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)
        zero = not (self.coef_.any() or self.intercept_.any())
        return self.classes_[np.full_like(best, self._heaviest) if zero else best]

    @blockwise
    def predict_log_proba(self, X: MatrixLike) -> Floats:
        """Return the logarithms of the classes' probabilities.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The features. A Dask array gives a lazy result.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``.
        """
        scores = self.decision_function(X)
        if scores.ndim == 1:
            return log_expit(np.column_stack([-scores, scores]))
        return log_softmax(scores, axis=1)

    @blockwise
    def predict_proba(self, X: MatrixLike) -> Floats:
        """Return the classes' probabilities.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The features. A Dask array gives a lazy result.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``.
        """
        return np.exp(self.predict_log_proba(X))

    def score(
        self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the accuracy of the predictions, whatever the spectrum.

        To score the tail, use :func:`~sklearn_lrisk.make_risk_scorer`.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The features.
        y : array-like of shape (n_samples,)
            The true labels.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights.

        Returns
        -------
        float
            The score. Greater is better.
        """
        X, y, sample_weight = aligned(X=X, y=y, sample_weight=sample_weight)
        predictions = np.asarray(self.predict(X))
        return accuracy_score(y, predictions, sample_weight=sample_weight)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # The worst class is the same whatever class_weight is, and this tag is how
        # scikit-learn is told not to expect the predictions to follow it.
        if isinstance(self.spectrum, str | Spectrum) and self.risk_over == "classes":
            tags.classifier_tags.poor_score = self.spectrum in (
                "worst",
                Superquantile(1),
            )
        return tags

    @property
    def _can_find_outliers(self) -> bool:
        return True

    def _find_inliers(
        self, task: Task, problem: LinearProblem, settings: Settings
    ) -> Inliers:
        # What a class is worth to the user says nothing of which labels are right.
        assert task.given_weights is not None
        problem = problem.mean_under(task.given_weights * (task.weights > 0))
        found = find_right_labels(problem, settings)
        return found._replace(suggested=task.classes[task.present][found.suggested])

    def _store_inliers(self, inliers: Inliers) -> None:
        super()._store_inliers(inliers)
        self.label_confidence_ = inliers.confidence
        self.suggested_labels_ = inliers.suggested

    def _store(
        self, task: Task, problem: LinearProblem, solver: Solver, result: Result
    ) -> None:
        super()._store(task, problem, solver, result)
        if not self._finds_outliers:
            for name in "label_confidence_", "suggested_labels_":
                self.__dict__.pop(name, None)

    def _task(self, y: Any, weights: Floats, classes: Any) -> Task:
        intercept = bool(self.fit_intercept)
        return classification_task(y, weights, self.class_weight, classes, intercept)

    def _attributes(
        self, task: Task, coef: Floats, intercept: Floats
    ) -> dict[str, Any]:
        if len(task.classes) > 2:
            coef, intercept = with_absent_classes(task.present, coef, intercept)
            if not task.present.all():
                coef = coef.clip(*check_bounds(self, len(coef)))
        model = {"classes_": task.classes, "coef_": coef, "intercept_": intercept}
        masses = np.bincount(task.targets.astype(np.intp), task.weights)
        return model | {"_heaviest": int(np.flatnonzero(task.present)[masses.argmax()])}

    def _stored_model(self, task: Task) -> tuple[Floats, Floats] | None:
        if not np.array_equal(task.classes, self.classes_):
            return None
        if len(task.classes) == 2:
            return self.coef_, self.intercept_
        return self.coef_[task.present], self.intercept_[task.present]

    def _row_losses(self, task: Task, point: Point) -> Floats:
        assert task.labels is not None
        # In the problem, the rows of a class without weight stand under another label.
        absent = ~task.present[task.labels.numbers]
        if not absent.any():
            return point.losses
        raw = point.raw - point.raw.mean(axis=1, keepdims=True)
        return np.where(absent, logsumexp(raw, axis=1) - ABSENT_CLASS, point.losses)

    def _review(
        self, task: Task, problem: LinearProblem, result: Result, whole: bool
    ) -> None:
        spectrum = problem.risk.spectrum
        if result.constant:
            warn(
                f"The best model under {spectrum!r} is constant: coef_ is 0. The "
                "labels are too noisy for this much risk aversion, or alpha is too "
                "large. Use a milder spectrum.",
                ConstantModelWarning,
            )
        if problem.risk.convex or self._finds_outliers:
            return
        totals = class_totals(problem, task.weights, self.inlier_mask_)
        if whole:
            trimmed = mostly_trimmed(totals) | lost_classes(problem, self.risk_weights_)
        else:
            assert self._stream is not None
            self._stream, trimmed = count_classes(self._stream, totals)
        if trimmed.any():
            warn(
                f"{spectrum!r} has trimmed away more than half of the classes "
                f"{task.classes[task.present][trimmed].tolist()}. Fit with "
                "Truncated('auto'), which finds the share of wrong labels and keeps "
                "every class, or trim less than half of the smallest class's share."
            )
