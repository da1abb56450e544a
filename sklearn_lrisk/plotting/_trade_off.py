"""The plot of what a lower tail costs on average."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import clone, is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils import indexable

from .._utils.alignment import aligned
from .._utils.compat import take_rows
from .._utils.jobs import run_jobs
from .._utils.typing import Floats, MatrixLike
from .._utils.warn import Warned, collected_warnings, warn_of_many
from ..losses._base import Loss
from ..metrics._row_losses import loss_for, name_of, row_losses
from ..risk import spectral_risk
from ..spectra import Spectrum, Superquantile, _resolve_spectrum
from ._base import Axes, Display


@dataclass(eq=False, repr=False)
class TradeOffDisplay(Display):
    """The held-out mean loss against the held-out tail, for each spectrum.

    Create it with :meth:`from_estimator`. A point is the mean over the folds, and its
    bars are their standard deviation. Down and to the left is better.

    Parameters
    ----------
    spectra : list of Spectrum
        What each model was fitted under.
    means, tails : ndarray of shape (n_spectra, n_folds)
        The held-out mean loss, and the held-out risk under ``tail``.
    tail : Spectrum
        What the vertical axis measures.
    loss_name : str, default="loss"
        What the axes call the loss.
    relative : bool, default=False
        Whether to draw each fold's scores over those of the first spectrum. That takes
        out what the folds' own rows add to the bars, which can hide a sure gain.

    Attributes
    ----------
    errorbars_ : list of matplotlib ErrorbarContainer
        The point and the bars of each spectrum.
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sklearn.datasets import make_friedman1
    >>> from sklearn_lrisk import SpectralRiskRegressor, Superquantile
    >>> from sklearn_lrisk.plotting import TradeOffDisplay
    >>> X, y = make_friedman1(2000, random_state=0)
    >>> tail = Superquantile(0.95)
    >>> display = TradeOffDisplay.from_estimator(
    ...     SpectralRiskRegressor(), X, y, ["uniform", tail], tail=tail
    ... )
    >>> display.tails.mean(axis=1).argmin(), display.means.mean(axis=1).argmin()
    (np.int64(1), np.int64(0))
    """

    name = None

    spectra: Sequence[Spectrum]
    means: Floats
    tails: Floats
    _: KW_ONLY
    tail: Spectrum
    loss_name: str = "loss"
    relative: bool = False

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: MatrixLike,
        y: ArrayLike | None,
        spectra: Sequence[Spectrum | str],
        *,
        tail: Spectrum | str | float,
        cv: Any = None,
        loss: Loss | str = "auto",
        groups: ArrayLike | None = None,
        n_jobs: int | None = None,
        ax: Axes | None = None,
        relative: bool = False,
        sample_weight: ArrayLike | None = None,
        sample_group: ArrayLike | None = None,
        **kwargs: Any,
    ) -> Self:
        """Cross-validate an estimator under each spectrum, and plot the two scores.

        Parameters
        ----------
        estimator : estimator
            One with a ``spectrum``, or a pipeline that holds one. It is not changed.
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The features.
        y : array-like of shape (n_samples,) or None
            The targets.
        spectra : list of Spectrum or str
            The spectra to fit under. "uniform" shows the plain model.
        tail : Spectrum, str or float
            The risk that matters. A number ``q`` is ``Superquantile(q)``.
        cv : int, splitter or iterable, default=None
            As in ``cross_validate``. All spectra get the same folds.
        loss : str or loss object, default="auto"
            As in :func:`~sklearn_lrisk.make_risk_scorer`.
        groups : array-like of shape (n_samples,), default=None
            For a splitter that needs them.
        n_jobs : int, default=None
            The number of folds to fit at once.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        relative : bool, default=False
            Whether to draw each fold's scores over those of the first spectrum. Folds
            differ in how hard they are, and that spread can hide a sure gain.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights for the step that has the spectrum, and for both scores.
        sample_group : array-like of shape (n_samples,) or (n_samples, k), default=None
            Groups for that step. ``tail`` then ranks the groups' mean losses.
        **kwargs : dict
            Passed to matplotlib's ``errorbar``.

        Returns
        -------
        TradeOffDisplay
            The display.
        """
        keys = [k for k in estimator.get_params() if k.split("__")[-1] == "spectrum"]
        if len(keys) != 1:
            raise ValueError(
                f"estimator must have one spectrum; {estimator!r} has {len(keys)}."
            )
        if isinstance(spectra, str | Spectrum) or len(spectra) == 0:
            raise ValueError(f"spectra must be a non-empty list; got {spectra!r}.")
        resolved = [_resolve_spectrum(spectrum) for spectrum in spectra]
        level: Any = Superquantile(float(tail)) if isinstance(tail, Real) else tail
        level, loss = _resolve_spectrum(level), loss_for(estimator, loss)
        X, y, sample_weight, sample_group, groups = aligned(
            X=X,
            y=y,
            sample_weight=sample_weight,
            sample_group=sample_group,
            groups=groups,
        )
        per_row = {"sample_weight": sample_weight, "sample_group": sample_group}
        given = {name: value for name, value in per_row.items() if value is not None}
        X, y, *_ = indexable(X, y, *given.values())
        # Without metadata routing, a pipeline's fit parameters need their step's name.
        routed = get_config()["enable_metadata_routing"]
        prefix = "" if routed else keys[0].removesuffix("spectrum")
        folds = [
            *check_cv(cv, y, classifier=is_classifier(estimator)).split(X, y, groups)
        ]

        def part(rows: Any) -> tuple[Any, Any, dict[str, Any]]:
            params = {name: take_rows(value, rows) for name, value in given.items()}
            return take_rows(X, rows), y if y is None else take_rows(y, rows), params

        jobs = (
            (
                clone(estimator).set_params(**{keys[0]: spectrum}),
                prefix,
                part(train),
                part(test),
                level,
                loss,
            )
            for spectrum in resolved
            for train, test in folds
        )
        scores, warned = zip(*run_jobs(_fit_and_score, jobs, n_jobs), strict=True)
        warn_of_many(list(warned))
        means, tails = np.transpose(scores).reshape(2, len(resolved), len(folds))
        display = cls(
            resolved,
            means,
            tails,
            tail=level,
            loss_name=name_of(loss),
            relative=relative,
        )
        return display.plot(ax, **kwargs)

    def _draw(self, ax: Axes, style: dict[str, Any]) -> None:
        scores, over = np.array([self.means, self.tails], dtype=float), ""
        if self.relative:
            if not (scores[:, 0] > 0).all():
                raise ValueError(
                    "relative=True divides by the first spectrum's scores, which must "
                    f"be positive; got {scores[:, 0].min():g}. Use relative=False."
                )
            scores = scores / scores[:, :1]
            over = f",\nover that of {self.spectra[0]!r}"
        self.errorbars_ = []
        for spectrum, means, tails in zip(self.spectra, *scores, strict=True):
            look: dict[str, Any] = {"marker": "o", "capsize": 3, "elinewidth": 0.8}
            look |= style | {"label": repr(spectrum)}
            self.errorbars_.append(
                ax.errorbar(
                    means.mean(),
                    tails.mean(),
                    xerr=means.std(),
                    yerr=tails.std(),
                    **look,
                )
            )
        ax.set_xlabel(f"Held-out mean {self.loss_name}{over}")
        ax.set_ylabel(f"Held-out {self.loss_name} under {self.tail!r}{over}")
        ax.legend(title="Fitted under")


def _fit_and_score(
    model: Any, prefix: str, train: Any, test: Any, tail: Spectrum, loss: Loss | str
) -> tuple[tuple[float, float], list[Warned]]:
    """Return the held-out mean and tail. Each part holds X, y and the parameters."""
    (X, y, params), (X_test, y_test, held_out) = train, test
    with collected_warnings() as warned:
        model.fit(X, y, **{prefix + name: value for name, value in params.items()})
    losses = row_losses(model, X_test, y_test, loss)
    mean, risk = (spectral_risk(losses, each, **held_out) for each in ("uniform", tail))
    return (mean, risk), warned
