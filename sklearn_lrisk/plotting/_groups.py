"""The plot of a model's loss on each group."""

from __future__ import annotations

import textwrap
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._risks.group_risk import GroupRisk
from .._utils.alignment import aligned
from .._utils.group_labels import check_groups
from .._utils.typing import Floats, MatrixLike
from .._utils.validation import check_sample_weight
from ..losses._base import Loss
from ..metrics._row_losses import loss_for, name_of, row_losses
from ._base import Axes, Display

_MAX_LABELS = 30  # more labels than this would overlap
_MAX_CHARACTERS = 40  # labels with more characters in all are slanted
# A long name is wrapped at this many characters, if there is room for the extra lines.
_LINE_WIDTH = 24


@dataclass(eq=False, repr=False)
class GroupLossDisplay(Display):
    """A model's mean loss on each group, beside a baseline's.

    Create it with :meth:`from_estimator`. A regressor's default loss here is the whole
    squared error, which is twice its own ``group_losses_``.

    Parameters
    ----------
    groups : ndarray of shape (n_groups,)
        The groups' labels.
    losses : ndarray of shape (n_groups,)
        The model's mean loss on each.
    baseline_losses : ndarray of shape (n_groups,), default=None
        Another model's, drawn in grey.
    loss_name : str, default="loss"
        What the vertical axis calls the loss.
    name, baseline_name : str, default=None
        The labels in the legend. With a baseline, None is "Model" and "Baseline".

    Attributes
    ----------
    bars_ : matplotlib BarContainer
        The model's bars.
    baseline_bars_ : matplotlib BarContainer or None
        The baseline's.
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sklearn.dummy import DummyRegressor
    >>> from sklearn_lrisk.plotting import GroupLossDisplay
    >>> X, y = [[0], [0], [0]], [0, 0, 3]
    >>> model = DummyRegressor().fit(X, y)
    >>> GroupLossDisplay.from_estimator(model, X, y, ["a", "a", "b"]).losses
    array([1., 4.])
    """

    groups: NDArray[Any]
    losses: Floats
    _: KW_ONLY
    baseline_losses: Floats | None = None
    loss_name: str = "loss"
    name: str | None = None
    baseline_name: str | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: MatrixLike,
        y: ArrayLike | None,
        sample_group: ArrayLike,
        baseline: Any = None,
        *,
        loss: Loss | str = "auto",
        sample_weight: ArrayLike | None = None,
        name: str | None = None,
        baseline_name: str | None = None,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Self:
        """Plot the group losses of any fitted estimator or pipeline.

        Parameters
        ----------
        estimator : estimator
            The fitted model.
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows on which to measure the losses.
        y : array-like of shape (n_samples,) or None
            Their targets. A clusterer needs none.
        sample_group : array-like of shape (n_samples,) or (n_samples, k)
            Their groups, by one column or several. Pass ``y`` to see each class.
        baseline : estimator, default=None
            A fitted model to compare with.
        loss : str or loss object, default="auto"
            As in :func:`~sklearn_lrisk.make_risk_scorer`. ``losses.SquaredError()``
            shows the halved squares of ``group_losses_``.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the rows. A group without weight is left out.
        name, baseline_name : str, default=None
            The labels in the legend.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs : dict
            Passed to matplotlib's ``bar``.

        Returns
        -------
        GroupLossDisplay
            The display.
        """
        X, y, sample_weight, sample_group = aligned(
            X=X, y=y, sample_weight=sample_weight, sample_group=sample_group
        )
        loss = loss_for(estimator, loss)
        losses = row_losses(estimator, X, y, loss)
        labels, numbers = check_groups(sample_group, len(losses))
        weights = check_sample_weight(sample_weight, len(losses))
        risk = GroupRisk("uniform", weights, numbers)
        shown, others = risk.between.mass > 0, None
        if baseline is not None:
            others = risk.means(row_losses(baseline, X, y, loss))[shown]
        display = cls(
            labels[shown],
            risk.means(losses)[shown],
            baseline_losses=others,
            loss_name=name_of(loss),
            name=name,
            baseline_name=baseline_name,
        )
        return display.plot(ax, **kwargs)

    def _draw(self, ax: Axes, style: dict[str, Any]) -> None:
        places, width, shift = np.arange(len(self.groups)), 0.8, 0.0
        self.baseline_bars_ = None
        if self.baseline_losses is not None:
            width, shift = 0.4, 0.2
            style["label"] = style["label"] or "Model"
            label = self.baseline_name or "Baseline"
            self.baseline_bars_ = ax.bar(
                places - shift, self.baseline_losses, width, color="0.7", label=label
            )
        style.setdefault("width", width)
        self.bars_ = ax.bar(places + shift, self.losses, **style)
        step = -(-len(places) // _MAX_LABELS)
        labels = [_text(label) for label in self.groups[::step]]
        crowded = sum(map(len, labels)) > _MAX_CHARACTERS
        slant: dict[str, Any] = {}
        if crowded:
            slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
            n_lines = max(_MAX_LABELS // (2 * len(labels)), 1)
            length = max(_LINE_WIDTH, -(-max(map(len, labels)) // n_lines))
            labels = [textwrap.fill(label, length) for label in labels]
        # Matplotlib would read a name such as "$10k to $20k" as a formula.
        ax.set_xticks(places[::step], labels, parse_math=False, **slant)
        ax.set(xlabel="Group", ylabel=f"Mean {self.loss_name}")


def _text(label: Any) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
