"""What k-means and the Gaussian mixture share."""

from abc import ABCMeta, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._estimator.base import SpectralEstimator
from .._risks.base import Risk
from .._risks.row_risk import RowRisk
from .._utils.dask import blockwise
from .._utils.parameters import ParameterObject, check_number
from .._utils.typing import EPS, Floats, Indices, MatrixLike
from .._utils.validation import check_squares
from .._utils.warn import warn
from ..spectra import Truncated, _resolve_spectrum


class Measures(NamedTuple):
    """What a fitted clusterer says of each row."""

    labels: Indices
    losses: Floats
    distances: Floats  # the part of the loss that is 0 at the cluster's centre
    penalties: Floats | float = 0.0  # for a known fault; added to both to judge a row


class SpectralClusterer(SpectralEstimator, metaclass=ABCMeta):
    """An estimator that gives each row a cluster and a loss, and proves nothing."""

    max_iter: int
    # Under Truncated("auto"), the greatest distance of an inlier from each cluster.
    _limits: Floats | None = None

    @abstractmethod
    def _measure(self, X: MatrixLike) -> Measures:
        """Return what the fitted model says of some rows in memory."""

    @blockwise
    def predict(self, X: MatrixLike) -> Indices:
        """Return each row's nearest or likeliest cluster, even for an outlier.

        Parameters
        ----------
        X : {array-like, Dask array} of shape (n_samples, n_features)
            The rows, in any form that ``fit`` takes. A Dask array gives a lazy result.

        Returns
        -------
        ndarray of shape (n_samples,)
            The indices of the clusters.
        """
        return self._measure(X).labels

    @blockwise
    def score_samples(self, X: MatrixLike) -> Floats:
        """Return a mixture's log density, or minus the squared distance of k-means.

        Parameters
        ----------
        X : {array-like, Dask array} of shape (n_samples, n_features)
            The rows, in any form that ``fit`` takes. A Dask array gives a lazy result.

        Returns
        -------
        ndarray of shape (n_samples,)
            At least ``offset_`` for an inlier.
        """
        return -self._measure(X).losses

    @blockwise
    def decision_function(self, X: MatrixLike) -> Floats:
        """Return by how much each row's loss could rise before it would be trimmed.

        Parameters
        ----------
        X : {array-like, Dask array} of shape (n_samples, n_features)
            The rows, in any form that ``fit`` takes. A Dask array gives a lazy result.

        Returns
        -------
        ndarray of shape (n_samples,)
            Negative for a row that the fit would have trimmed. It is infinite under a
            spectrum that trims nothing.
        """
        return self._margins(self._measure(X))

    def _margins(self, rows: Measures) -> Floats:
        if self._limits is None:
            return -(rows.losses + rows.penalties) - self.offset_
        return self._limits[rows.labels] - rows.distances - rows.penalties

    @property
    def _finds_outliers(self) -> bool:
        is_default = isinstance(self.spectrum, str) and self.spectrum == "auto"
        return is_default or super()._finds_outliers

    @property
    def _caps_losses(self) -> bool:
        """Whether outliers are expected among the rows that are scored."""
        return _resolve_spectrum(self._spectrum())._falls

    def _named(self, parameter: str, name: str) -> ParameterObject:
        is_default = (parameter, name) == ("spectrum", "auto")
        return Truncated("auto") if is_default else super()._named(parameter, name)

    def _number(self, name: str, start: str | None) -> int | None:
        """Check the number of clusters, and return it unless it is to be found.

        ``start`` names the parameter that holds their centres, if one does.
        """
        number = getattr(self, name)
        check_number(name, number, 1, integer=True, also=["auto"])
        if isinstance(number, str) and start:
            raise ValueError(
                f"{name}='auto' cannot start from given {start}: pass their number."
            )
        return None if isinstance(number, str) else int(number)

    def _check_params(self) -> None:
        super()._check_params()
        check_number("max_iter", self.max_iter, 1, integer=True, also=[None])

    def _store_rows(
        self, risk: Risk, rows: Measures, limits: Floats | None, floor: float = -np.inf
    ) -> None:
        """Record how the stored model, in its own precision, fits the training rows.

        The ``limits`` decide which are kept, or else the risk, under which losses up to
        ``floor`` tie.
        """
        self.labels_, self._limits = rows.labels, limits
        losses = rows.losses + rows.penalties
        if limits is None:
            self.offset_ = -risk.cutoff(losses, floor)
            self.inlier_mask_ = losses <= -self.offset_
        else:
            self.inlier_mask_ = kept = self._margins(rows) >= 0
            self.spectrum_ = Truncated(max(1 - float(risk.mass @ ~kept), EPS))
            # A stream's chunk may hold nothing but outliers.
            risk = RowRisk("uniform", risk.mass * (kept | ~(risk.mass * kept).any()))
        self.risk_weights_ = weights = risk.weigh(losses).weights
        check_squares(losses[weights > 0], 1e300)
        self.objective_ = float(weights @ losses)
        del self.history_["dual_gap"]

    def _cut(self, risk: Risk, losses: Floats) -> dict[str, Any]:
        """Return what a callback's snapshot needs to score and to flag rows."""
        cutoff = risk.cutoff(losses)
        if self._finds_outliers:
            cutoff = min(cutoff, losses[risk.mass > 0].max())
        return {"spectrum_": risk.spectrum, "offset_": -cutoff, "_limits": None}

    def _warn_of_empty_clusters(self, sample_weight: Floats, name: str) -> None:
        """Warn if fewer clusters have rows than the parameter ``name`` asks for."""
        n_found = np.count_nonzero(np.bincount(self.labels_, sample_weight))
        if n_found < (wanted := getattr(self, f"{name}_")):
            warn(
                f"Number of distinct clusters ({n_found}) found smaller than {name} "
                f"({wanted}). X may have too few distinct rows, or too "
                "few clusters.",
                ConvergenceWarning,
            )
