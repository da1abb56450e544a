"""Linear regression under a spectral risk."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from .._estimator.base import fit_method
from .._utils.dask import blockwise
from .._utils.typing import Floats, MatrixLike
from .._utils.validation import check_vector
from ..losses._squared_error import SquaredError
from ._base import LinearModel, Task
from ._docs import with_shared_docs


@with_shared_docs
class SpectralRiskRegressor(RegressorMixin, LinearModel):
    """Ridge regression that minimises a weighted sum of the sorted squared errors.

    A row's loss is half its squared error. Under ``Uniform()`` the model is
    :class:`~sklearn.linear_model.Ridge`, and under ``Truncated(q)`` with ``alpha=0``
    it is least trimmed squares.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The coefficients.
    intercept_ : float
        The intercept.
    {attributes}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_lrisk import SpectralRiskRegressor, Superquantile
    >>> X, y = load_diabetes(return_X_y=True, scaled=False)
    >>> for spectrum in "uniform", Superquantile(0.99):
    ...     model = SpectralRiskRegressor(spectrum).fit(X, y)
    ...     print(round(abs(model.predict(X) - y).max()))
    155
    128
    """

    @fit_method
    def fit(
        self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The features.
        y : array-like of shape (n_samples,)
            The targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative. An integer weight is the same as repeating the row.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight)

    @fit_method
    def partial_fit(
        self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Take one pass of minibatch steps over a chunk of the data.

        The solver is ``SGD()``, unless ``solver`` is an SGD or an SRDA. Losses are
        ranked within each batch, which biases the fit toward the plain mean: see
        :ref:`minibatch-bias`. The penalty is divided by all the weight seen so far.
        ``objective_`` and the per-row attributes describe this chunk alone.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The features.
        y : array-like of shape (n_samples,)
            The targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights.

        Returns
        -------
        self
            The updated estimator.
        """
        return self._partial_fit(X, y, sample_weight)

    @blockwise
    def predict(self, X: MatrixLike) -> Floats:
        """Predict the targets.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The features. A Dask array gives a lazy result.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions.
        """
        return self._raw_predictions(X)

    def score(
        self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the R² of the predictions, whatever the spectrum.

        To score the tail, use :func:`~sklearn_lrisk.make_risk_scorer`.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The features.
        y : array-like of shape (n_samples,)
            The true targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights.

        Returns
        -------
        float
            The score. Greater is better.
        """
        return self._score_by(r2_score, X, y, sample_weight)

    def _task(self, y: Any, weights: Floats, classes: Any) -> Task:
        return Task(SquaredError(), check_vector("y", y), weights)

    def _attributes(
        self, task: Task, coef: Floats, intercept: Floats
    ) -> dict[str, Any]:
        return {"coef_": coef[0], "intercept_": intercept[0]}

    def _stored_model(self, task: Task) -> tuple[Floats, Floats]:
        return np.atleast_2d(self.coef_), np.atleast_1d(self.intercept_)
