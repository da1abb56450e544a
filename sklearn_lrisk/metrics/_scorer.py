"""The scorer of a spectral risk."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any, ClassVar

from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import is_regressor
from sklearn.utils.metadata_routing import UNCHANGED, MetadataRequest

from .._utils.alignment import aligned
from .._utils.compat import ScorerBase
from .._utils.parameters import check_option
from .._utils.pickling import Storable
from .._utils.typing import MatrixLike
from .._utils.warn import warn
from ..losses._base import Loss
from ..risk import spectral_risk
from ..spectra import Spectrum, _resolve_spectrum
from ._row_losses import UNSUPERVISED, check_loss, row_losses

_NEEDS = {
    "groups": (
        "A scorer with risk_over='groups' needs sample_group. In a search or a "
        "cross-validation, call sklearn.set_config(enable_metadata_routing=True), and "
        "pass sample_group to fit or in params."
    ),
    "classes": "A scorer with risk_over='classes' needs the labels, but y is None.",
}


def make_risk_scorer(
    spectrum: Spectrum | str, *, loss: Loss | str = "auto", risk_over: str = "rows"
) -> _RiskScorer:
    """Return a scorer of minus the spectral risk of an estimator's per-row losses.

    It serves any estimator or pipeline, and is the way to compare models fitted under
    different spectra. Under ``Uniform()``, "squared_error", "absolute_error" and
    "log_loss" give scikit-learn's ``neg_*`` scores.

    Parameters
    ----------
    spectrum : Spectrum or str
        The weight of each quantile of the losses.
    loss : str or loss object, default="auto"
        "squared_error", "absolute_error" or "zero_one" of ``predict``, "log_loss" of
        ``predict_proba``, "squared_distance" to the nearest centre of a clusterer, or
        "neg_log_density", which is minus ``score_samples``. "auto" is the log loss for
        a classifier, and those last two for a clusterer and a density estimator. For a
        model of quantiles, counts or portfolios, or with a loss of your own, it is that
        model's loss, and otherwise the squared error. To compare models of unlike
        kinds, name one loss for all. An object from :mod:`sklearn_lrisk.losses`, or its
        name, gives the regressor's loss. "huber" takes ``delta`` from the errors that
        it scores.

        "squared_error" is the whole square, as in scikit-learn. ``SquaredError()`` is
        half of it, as in the regressor's ``objective_`` and ``group_losses_``.
    risk_over : {"rows", "groups", "classes"}, default="rows"
        What the spectrum ranks: the rows' losses, the mean loss of each group in
        ``sample_group``, or that of each class in ``y``. Only "groups" uses
        ``sample_group``; the others warn if they are handed it.

    Returns
    -------
    callable
        ``scorer(estimator, X, y=None, sample_weight=None, sample_group=None)``; greater
        is better. Under metadata routing, a scorer over groups asks for them by
        default, and ``scorer.set_score_request(sample_weight=True)`` for the weights.
        With ``loss="zero_one"`` it also serves ``TunedThresholdClassifierCV``.

    Examples
    --------
    >>> from sklearn.dummy import DummyRegressor
    >>> from sklearn_lrisk import Superquantile, make_risk_scorer
    >>> X, y = [[0], [0], [0], [0]], [-3, -1, 1, 3]
    >>> make_risk_scorer(Superquantile(0.5))(DummyRegressor().fit(X, y), X, y)
    -9.0
    """
    loss = check_loss(loss)
    check_option("risk_over", risk_over, ("rows", "groups", "classes"))
    spectrum = _resolve_spectrum(spectrum)
    spectrum._shape()
    return _RiskScorer(spectrum, loss, risk_over)


class _RiskScorer(Storable, ScorerBase):
    """The scorer. A fitted search holds one, so pickles depend on this name.

    Its underscored members are those that scikit-learn looks for on any scorer, in the
    places where it has no public interface.
    """

    # The displays of learning and validation curves label their axis with this.
    __name__ = "neg_spectral_risk"
    # A dict of scorers requires that the estimator has one of these methods.
    _response_method = "predict", "transform", "fit"
    # TunedThresholdClassifierCV reads these attributes, and _score_func.
    _sign = 1
    _kwargs: ClassVar[dict[str, Any]] = {}

    # These defaults also serve pickles from before the attributes existed.
    _risk_over = "rows"
    _group_request: bool | str | None = None
    _takes_own_loss = False  # a scorer that 0.4.0 stored goes on squaring all errors

    def __init__(self, spectrum: Spectrum, loss: Loss | str, risk_over: str) -> None:
        self._spectrum, self._loss, self._risk_over = spectrum, loss, risk_over
        self._group_request = True if risk_over == "groups" else None
        self._request: bool | str | None = None
        self._takes_own_loss = True

    def __call__(
        self,
        estimator: Any,
        X: MatrixLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        sample_group: ArrayLike | None = None,
    ) -> float:
        X, y, sample_weight, sample_group = aligned(
            X=X, y=y, sample_weight=sample_weight, sample_group=sample_group
        )
        groups = {"rows": None, "groups": sample_group, "classes": y}[self._risk_over]
        if groups is None and self._risk_over != "rows":
            raise ValueError(_NEEDS[self._risk_over])
        if sample_group is not None and self._risk_over != "groups":
            warn(
                f"A scorer with risk_over={self._risk_over!r} ignores sample_group. "
                "To rank the groups, give make_risk_scorer risk_over='groups'."
            )
        loss = self._loss
        if loss == "auto" and not self._takes_own_loss and is_regressor(estimator):
            loss = "squared_error"
        return -spectral_risk(
            row_losses(estimator, X, y, loss),
            self._spectrum,
            sample_weight=sample_weight,
            sample_group=groups,
        )

    def _score(self, method_caller: Any, *args: Any, **kwargs: Any) -> float:
        # With several scorers, scikit-learn calls this in place of __call__.
        return self(*args, **kwargs)

    def _score_func(self, y_true: ArrayLike, y_pred: ArrayLike, **kwargs: Any) -> float:
        # A threshold search calls this, with the labels that each threshold gives.
        if self._loss in ("auto", "log_loss", *UNSUPERVISED):
            raise ValueError(
                f"A threshold changes only the predicted labels, on which loss="
                f"{self._loss!r} does not depend. Give make_risk_scorer "
                "loss='zero_one'."
            )
        return self(SimpleNamespace(predict=lambda X: y_pred), None, y_true, **kwargs)

    def __repr__(self) -> str:
        over = "" if self._risk_over == "rows" else f", risk_over={self._risk_over!r}"
        return f"make_risk_scorer({self._spectrum!r}, loss={self._loss!r}{over})"

    def set_score_request(
        self,
        *,
        sample_weight: bool | str | None = UNCHANGED,
        sample_group: bool | str | None = UNCHANGED,
    ) -> _RiskScorer:
        """Say whether, or under which name, a router should pass weights and groups."""
        if not get_config()["enable_metadata_routing"]:
            raise RuntimeError(
                "set_score_request needs metadata routing. Call "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        weights = self._request if sample_weight == UNCHANGED else sample_weight
        groups = self._group_request if sample_group == UNCHANGED else sample_group
        _make_request(weights, groups)
        self._request, self._group_request = weights, groups
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        """Return the request that :meth:`set_score_request` has set."""
        return _make_request(self._request, self._group_request)

    # In older versions of scikit-learn, TunedThresholdClassifierCV uses this name.
    _get_metadata_request = get_metadata_routing

    def _accept_sample_weight(self) -> bool:
        # Without routing, a search asks this of each scorer in a dict.
        return True


def _make_request(
    sample_weight: bool | str | None, sample_group: bool | str | None
) -> MetadataRequest:
    request = MetadataRequest(owner="make_risk_scorer")
    if sample_weight is None and hasattr(request.score, "add_auto_request"):
        # From scikit-learn 1.10, a setting can request the weights by default.
        request.score.requests["sample_weight"] = None
        request.score.add_auto_request("sample_weight")
    else:
        request.score.add_request(param="sample_weight", alias=sample_weight)
    if sample_group is not None:
        request.score.add_request(param="sample_group", alias=sample_group)
    return request
