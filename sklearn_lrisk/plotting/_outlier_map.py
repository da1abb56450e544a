"""The map of a regression's outliers: residuals against distances in X."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.stats import chi2
from sklearn.base import is_regressor
from sklearn.utils import check_consistent_length, column_or_1d
from sklearn.utils.validation import check_is_fitted

from .._outliers.reweighting import CUTOFF
from .._outliers.standardized import noise_scales
from .._problem.design.base import LocalDesign
from .._utils.alignment import aligned
from .._utils.dask import is_dask
from .._utils.parameters import check_number
from .._utils.typing import Floats, Mask, MatrixLike
from .._utils.validation import check_matrix, check_vector, checksum
from ..inspection._unwrap import innermost
from ._base import Axes, Display
from ._robust_distances import COVERAGE, robust_distances

# More points than this are drawn smaller.
_MANY_ROWS = 1500
# An axis is logarithmic beyond its cutoff if it must reach this many times as far.
_FAR = 10
# More ticks than this crowd a logarithmic axis.
_N_TICKS = 9
# Labels closer than this, as shares of the axes' width and height, would overlap.
_LABEL_ROOM = 0.12, 0.05


@dataclass(eq=False, repr=False)
class OutlierMapDisplay(Display):
    """Each row's scaled residual, against its robust distance from the middle of X.

    Rows above or below the band have outlying targets. Rows right of the vertical line
    are leverage points, which do harm only if they also lie outside the band. Create it
    with :meth:`from_estimator`.

    Parameters
    ----------
    residuals : ndarray of shape (n_samples,)
        The targets less the predictions, over the scale of the noise.
    distances : ndarray of shape (n_samples,)
        The rows' robust Mahalanobis distances.
    distance_cutoff : float
        Where the vertical line is drawn.
    residual_cutoff : float, default=3.0
        Half the height of the band.
    index : ndarray of shape (n_samples,), default=None
        The rows' labels. None is their positions.
    n_labels : int, default=5
        The number of rows to label: the outliers with the largest residuals.
    name : str, default=None
        The label in the legend.
    outliers : ndarray of shape (n_samples,), default=None
        True for the rows to draw in red. None is those outside the band.

    Attributes
    ----------
    scatter_ : matplotlib PathCollection
        The points. The outliers are red.
    lines_ : list of matplotlib Line2D
        The cutoffs.
    labels_ : list of matplotlib Annotation
        The labels of the worst rows.
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        Their figure.

    References
    ----------
    P. Rousseeuw and B. van Zomeren, "Unmasking multivariate outliers and leverage
    points", Journal of the American Statistical Association, 1990.

    Examples
    --------
    >>> from sklearn.datasets import make_regression
    >>> from sklearn_lrisk import SpectralRiskRegressor, Truncated
    >>> from sklearn_lrisk.plotting import OutlierMapDisplay
    >>> X, y = make_regression(100, 2, noise=1, random_state=0)
    >>> y[[7, 42]] += 50, -20
    >>> model = SpectralRiskRegressor(Truncated("auto"), random_state=0).fit(X, y)
    >>> display = OutlierMapDisplay.from_estimator(model, X, y, n_labels=2)
    >>> [label.get_text() for label in display.labels_]
    ['7', '42']
    """

    residuals: Floats
    distances: Floats
    _: KW_ONLY
    distance_cutoff: float
    residual_cutoff: float = CUTOFF
    index: NDArray[Any] | None = None
    n_labels: int = 5
    name: str | None = None
    outliers: Mask | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: MatrixLike,
        y: ArrayLike,
        *,
        n_labels: int = 5,
        name: str | None = None,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Self:
        """Plot the map of any fitted regressor or pipeline.

        On the training rows of a trimmed fit, the red rows are those that it has
        trimmed. On any other rows, they are those outside the band.

        Under ``Truncated("auto")`` the residuals are scaled as the model's
        ``standardized_residuals_`` are, and otherwise by the median absolute one. The
        distance is that of
        :class:`~sklearn.covariance.MinCovDet`, in the features that reach the model. It
        leaves out columns with two values, or with one value in most rows, such as
        one-hot ones. If there are no others, it measures how rare a row's values are.

        Parameters
        ----------
        estimator : estimator
            The fitted model. Inside a
            :class:`~sklearn.compose.TransformedTargetRegressor`, the residuals are
            those of the transformed target.
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows to show. A pandas index labels them.
        y : array-like of shape (n_samples,)
            Their targets.
        n_labels : int, default=5
            The number of rows to label.
        name : str, default=None
            The label in the legend.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs : dict
            Passed to matplotlib's ``scatter``.

        Returns
        -------
        OutlierMapDisplay
            The display.
        """
        check_number("n_labels", n_labels, 0, integer=True)
        if not is_regressor(estimator):
            raise ValueError(
                f"OutlierMapDisplay needs a regressor; got {estimator!r}. For a "
                "classifier's wrong labels, see its inlier_mask_."
            )
        if is_dask(X):
            raise ValueError("OutlierMapDisplay needs X in memory. Compute a sample.")
        check_is_fitted(estimator)
        indexed: list[Any] = [data for data in (X, y) if hasattr(data, "iloc")]
        model, X, y, _ = innermost(estimator, *aligned(X=X, y=y))
        targets = check_vector("y", column_or_1d(y))
        predictions = column_or_1d(model.predict(X))
        check_consistent_length(targets, predictions)
        residuals = targets - predictions
        X = check_matrix(X)
        scale, band = noise_scales(model, LocalDesign(X), targets, predictions)
        distances, n_directions = robust_distances(X)
        display = cls(
            residuals / scale,
            distances,
            residual_cutoff=band,
            distance_cutoff=float(np.sqrt(chi2.ppf(COVERAGE, max(n_directions, 1)))),
            index=np.asarray(indexed[0].index) if indexed else None,
            n_labels=n_labels,
            name=name,
            outliers=_trimmed_rows(model, targets),
        )
        return display.plot(ax, **kwargs)

    def _draw(self, ax: Axes, style: dict[str, Any]) -> None:
        sizes, band = np.abs(self.residuals), self.residual_cutoff
        outliers = sizes > band if self.outliers is None else self.outliers
        if not style.keys() & {"c", "color", "facecolor", "facecolors"}:
            style["c"] = np.where(outliers, "tab:red", "tab:blue")
        defaults: dict[str, Any] = {
            "s": 16 if len(sizes) < _MANY_ROWS else 5,
            "alpha": 0.6,
        }
        if sizes.max() > _FAR * band:
            ax.set_yscale("symlog", linthresh=band, linscale=_linear_part(sizes, band))
            ax.locator_params("y", numticks=_N_TICKS)
        if self.distances.max() > _FAR * (reach := self.distance_cutoff):
            linear = _linear_part(self.distances, reach)
            ax.set_xscale("symlog", linthresh=reach, linscale=linear)
        self.scatter_ = ax.scatter(self.distances, self.residuals, **defaults | style)
        line: dict[str, Any] = {"color": "0.3", "linestyle": "--", "linewidth": 1}
        self.lines_ = [ax.axhline(side * band, **line) for side in (-1, 1)]
        self.lines_.append(ax.axvline(reach, **line))
        ax.autoscale_view()
        ax.set(xlabel="Robust distance in X", ylabel="Residual / scale", xlim=(0, None))
        worst = np.argsort(-sizes, kind="stable")
        self._label(ax, worst[outliers[worst]][: self.n_labels])

    def _label(self, ax: Axes, rows: NDArray[Any]) -> None:
        """Label these rows on the side of the plot's middle, avoiding overlaps."""
        points = np.column_stack([self.distances, self.residuals])[rows]
        self.labels_, taken = [], (ax.transData - ax.transAxes).transform(points)
        for row, point, place in zip(rows, points, taken.copy(), strict=True):
            inward = np.where(place < 0.5, 1, -1)
            place += inward * np.array(_LABEL_ROOM) * (0.7, 1)
            while (np.abs(taken - place) < _LABEL_ROOM).all(axis=1).any():
                place[1] += inward[1] * _LABEL_ROOM[1] / 2
            taken = np.vstack([taken, place])
            label = ax.annotate(
                str(row if self.index is None else self.index[row]),
                tuple(point),
                tuple(place),
                textcoords="axes fraction",
                parse_math=False,
                ha="center",
                va="center",
                fontsize="small",
                bbox={"color": "white", "alpha": 0.8, "pad": 1},
                arrowprops={"arrowstyle": "-", "color": "0.5", "linewidth": 0.5},
            )
            self.labels_.append(label)


def _linear_part(values: Floats, cutoff: float) -> float:
    """Return a width, in decades, that keeps an axis's linear part in view."""
    return float(np.log10(values.max() / cutoff)) / 2


def _trimmed_rows(model: Any, targets: Floats) -> Mask | None:
    """Return the rows that a fit has trimmed, or None if it was on other targets."""
    if getattr(model, "_trimmed_targets", None) != checksum(targets):
        return None
    return ~model.inlier_mask_
