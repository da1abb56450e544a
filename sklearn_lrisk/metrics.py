"""Scoring any estimator by a spectral risk of its losses."""

from typing import Any

from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.metrics._scorer import _BaseScorer
from sklearn.utils.metadata_routing import MetadataRequest

from ._row_losses import LOSSES, row_losses
from ._utils.dask import gathered
from ._utils.parameters import check_option
from ._utils.typing import MatrixLike
from .risk import spectral_risk
from .spectra import Spectrum, _resolve_spectrum

__all__ = ["make_risk_scorer"]


def make_risk_scorer(spectrum: Spectrum | str, *, loss: str = "auto") -> "_RiskScorer":
    """Return a scorer of minus the spectral risk of an estimator's per-row losses.

    It serves any estimator or pipeline, and is the way to compare models fitted under
    different spectra. Under ``Uniform()``, "squared_error", "absolute_error" and
    "log_loss" give scikit-learn's ``neg_*`` scores.

    Parameters
    ----------
    spectrum : Spectrum or str
        The weight of each quantile of the losses.
    loss : str, default="auto"
        "squared_error" or "absolute_error" of ``predict``, "log_loss" of
        ``predict_proba``, or "squared_distance" to the nearest centre of a clusterer.
        "auto" is the log loss for a classifier, the squared distance for a clusterer,
        and otherwise the squared error.

    Returns
    -------
    callable
        ``scorer(estimator, X, y=None, sample_weight=None)``; greater is better. Under
        metadata routing, ``scorer.set_score_request(sample_weight=True)`` asks for
        the weights.

    Examples
    --------
    >>> from sklearn.dummy import DummyRegressor
    >>> from sklearn_lrisk import Superquantile, make_risk_scorer
    >>> X, y = [[0], [0], [0], [0]], [-3, -1, 1, 3]
    >>> make_risk_scorer(Superquantile(0.5))(DummyRegressor().fit(X, y), X, y)
    -9.0
    """
    check_option("loss", loss, ("auto", *LOSSES))
    spectrum = _resolve_spectrum(spectrum)
    spectrum._shape()
    return _RiskScorer(spectrum, loss)


class _RiskScorer(_BaseScorer):
    """The scorer. A fitted search holds one, so pickles depend on this name.

    ``ScoringMonitor`` takes a lone scorer only if it has scikit-learn's base class,
    of which nothing else is used.
    """

    # The displays of learning and validation curves label their axis with this.
    __name__ = "neg_spectral_risk"
    # A dict of scorers requires that the estimator has one of these methods.
    _response_method = "predict", "transform", "fit"

    def __init__(self, spectrum: Spectrum, loss: str) -> None:
        self._spectrum, self._loss = spectrum, loss
        self._request: bool | str | None = None

    def __call__(
        self,
        estimator: Any,
        X: MatrixLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        losses = row_losses(estimator, X, y, self._loss)
        weights = gathered(sample_weight, "sample_weight")
        return -spectral_risk(losses, self._spectrum, sample_weight=weights)

    def _score(self, method_caller: Any, *args: Any, **kwargs: Any) -> float:
        # A dict of scorers calls this, to share predictions among them.
        return self(*args, **kwargs)

    def __repr__(self) -> str:
        return f"make_risk_scorer({self._spectrum!r}, loss={self._loss!r})"

    def set_score_request(self, *, sample_weight: bool | str | None) -> "_RiskScorer":
        """Say whether, or under which name, a router should pass sample weights."""
        if not get_config()["enable_metadata_routing"]:
            raise RuntimeError(
                "set_score_request needs metadata routing. Call "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        _make_request(sample_weight)
        self._request = sample_weight
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        """Return the request that :meth:`set_score_request` has set."""
        return _make_request(self._request)

    def _accept_sample_weight(self) -> bool:
        # Without routing, a search asks this of each scorer in a dict.
        return True


def _make_request(sample_weight: bool | str | None) -> MetadataRequest:
    request = MetadataRequest(owner="make_risk_scorer")
    request.score.add_request(param="sample_weight", alias=sample_weight)
    return request
