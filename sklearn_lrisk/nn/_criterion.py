"""A spectral risk as a criterion, with a memory against the bias of small batches."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from .._utils.group_labels import Groups
from .._utils.parameters import check_number
from .._utils.pickling import Storable
from .._utils.sizes import MAX_VALUES, check_size
from .._utils.typing import Indices
from ..spectra import Spectrum
from ._functional import batch_risk
from ._weighing import RiskOptions, check_batch, check_losses, to_numpy, uncompiled

# What the memory holds as the group of a row that came without one.
_NO_GROUP = np.iinfo(np.int64).min
_TINY = torch.finfo(torch.float32).tiny
_BUFFERS = "past_losses", "past_weights", "past_groups"
_CLASS_CRITERIA = tuple(
    kind
    for name, kind in vars(torch.nn).items()
    if name in ("CrossEntropyLoss", "LinearCrossEntropyLoss", "NLLLoss")
)

Columns = tuple[Any, ...]  # the losses, weights and groups of some rows, as arrays


class SpectralRiskLoss(torch.nn.Module, Storable):
    """A criterion that returns a spectral risk of the rows' losses, for their mean.

    The gradient is that of the losses under their risk weights, held constant. See
    :doc:`/networks`.

    Parameters
    ----------
    criterion : Module or callable
        ``criterion(input, target)`` returns unreduced losses, as
        ``torch.nn.MSELoss(reduction="none")`` does. The first axis runs over the rows,
        and a row's loss is the mean over the other axes. Around ``CrossEntropyLoss``,
        ``LinearCrossEntropyLoss`` or ``NLLLoss``, ignored targets are left out and
        class weights count as sample weights,
        so "uniform" gives that criterion's own mean.
    spectrum : Spectrum or str, default="esrm"
        The weight of each quantile of the losses. The attribute may be set anew
        between steps.
    smoothing : float, default=0.0
        See :func:`spectral_risk`.
    divergence : {"chi2", "kl"}, default="chi2"
        See :func:`spectral_risk`.
    memory : int, default=0
        In training mode, rank each batch among this many earlier losses, on the CPU.
        A group is then ranked by its mean over them and the batch. The result is the
        batch's estimate of the risk, which is 0 if it has no row in the tail. A batch
        with a loss that is not finite is not remembered.

    Attributes
    ----------
    past_losses, past_weights, past_groups : Tensor of shape (memory,)
        Buffers of the remembered rows, newest first, if ``memory`` is positive. An
        empty place has weight 0. They widen to the precision of the losses.

    References
    ----------
    Mehta, Roulet, Pillutla, Liu and Harchaoui, "Stochastic Optimization for Spectral
    Risk Measures", AISTATS 2023.

    Examples
    --------
    >>> import torch
    >>> from sklearn_lrisk import Superquantile
    >>> from sklearn_lrisk.nn import SpectralRiskLoss
    >>> criterion = SpectralRiskLoss(torch.nn.L1Loss(reduction="none"), Superquantile())
    >>> criterion(torch.zeros(4), torch.tensor([4.0, 1.0, -3.0, 2.0]))
    tensor(3.5000)
    """

    past_losses: torch.Tensor
    past_weights: torch.Tensor
    past_groups: torch.Tensor

    def __init__(
        self,
        criterion: Callable[[Any, Any], torch.Tensor],
        spectrum: Spectrum | str = "esrm",
        *,
        smoothing: float = 0.0,
        divergence: str = "chi2",
        memory: int = 0,
    ) -> None:
        super().__init__()
        if isinstance(criterion, type) or not callable(criterion):
            raise ValueError(
                "criterion must be a module or a function, such as "
                f"torch.nn.MSELoss(reduction='none'); got {criterion!r}."
            )
        check_number("memory", memory, 0, integer=True)
        check_size("memory", memory, MAX_VALUES)
        _check_class_weights(criterion)
        RiskOptions(spectrum, smoothing, divergence).on_equal_rows(1)
        self.criterion = criterion
        self.spectrum = spectrum
        self.smoothing = smoothing
        self.divergence = divergence
        self._memory = int(memory)
        if memory:
            self.register_buffer("past_losses", torch.zeros(memory))
            self.register_buffer("past_weights", torch.zeros(memory))
            self.register_buffer("past_groups", torch.full((memory,), _NO_GROUP))

    def reset_parameters(self) -> None:
        """Empty the memory. Call it after ``to_empty``, which fills it with noise."""
        if self.memory:
            self.past_losses.zero_()
            self.past_weights.zero_()
            self.past_groups.fill_(_NO_GROUP)

    @property
    def memory(self) -> int:
        """The number of earlier losses among which a batch is ranked."""
        return self._memory

    def forward(
        self,
        input: Any,
        target: Any,
        sample_weight: ArrayLike | None = None,
        sample_group: ArrayLike | None = None,
    ) -> torch.Tensor:
        """Return the risk of a batch.

        Parameters
        ----------
        input, target : Tensor
            Passed to ``criterion``.
        sample_weight : Tensor or array-like of shape (n_samples,), default=None
            See :func:`spectral_risk`.
        sample_group : Tensor or array-like, default=None
            See :func:`spectral_risk`.

        Returns
        -------
        Tensor of shape ()
            The risk, with the dtype and on the device of the criterion's losses.
        """
        losses = self.criterion(input, target)
        if losses.ndim == 0:
            raise ValueError(
                "criterion returned a scalar, so it has already reduced the losses. "
                "Give it reduction='none'."
            )
        losses, mass = _by_row(losses, _target_weights(self.criterion, target))
        options = RiskOptions(self.spectrum, self.smoothing, self.divergence)
        risk = self._among_the_past if self.training and self.memory else batch_risk
        return risk(losses, mass, options, sample_weight, sample_group)

    @uncompiled
    def _among_the_past(
        self,
        losses: torch.Tensor,
        row_mass: torch.Tensor | None,
        options: RiskOptions,
        sample_weight: ArrayLike | None,
        sample_group: ArrayLike | None,
    ) -> torch.Tensor:
        # PyTorch has no public way to ask whether a backward pass is running.
        if torch._C._current_graph_task_id() != -1:
            raise RuntimeError(
                "Checkpointing has repeated a criterion whose memory has moved on. "
                "Call the criterion outside the checkpointed function, or last in it "
                "and with use_reentrant=False."
            )
        check_losses(losses)
        n = len(losses)
        mass, groups = check_batch(n, sample_weight, sample_group, row_mass)
        mass = np.ones(n) if mass is None else mass
        batch = (
            np.where(mass > 0, to_numpy(losses), 0),
            mass,
            np.full(n, _NO_GROUP) if groups is None else _lasting_numbers(groups),
        )
        pool = self._pool(batch, losses.dtype)
        values, masses, names = pool
        # Rows with a group and rows without are never ranked together.
        masses = masses * ((names == _NO_GROUP) == (groups is None))
        numbers = None if groups is None else np.unique(names, return_inverse=True)[1]
        # These hooks keep the risk weights, so that checkpointing need not repeat this.
        with torch.autograd.graph.saved_tensors_hooks(torch.detach, lambda x: x):
            return options.first_rows_risk(losses, values, masses, numbers)

    def _pool(self, batch: Columns, dtype: torch.dtype) -> Columns:
        """Return the batch followed by the past, and remember the batch."""
        pool = tuple(
            np.concatenate([new, to_numpy(getattr(self, name))])
            for new, name in zip(batch, _BUFFERS, strict=True)
        )
        if np.isfinite(batch[0]).all():
            counts = pool[1] > 0
            # Rows without weight go last, so they push no other row out of the memory.
            newest = np.argsort(~counts, kind="stable")[: self.memory]
            for name, column in zip(_BUFFERS, pool, strict=True):
                self._store(name, torch.from_numpy(column[newest]), dtype)
        return pool

    @torch.inference_mode(False)  # A buffer made in that mode could not change later.
    def _store(self, name: str, values: torch.Tensor, dtype: torch.dtype) -> None:
        """Fill a buffer, with floats as precise as ``dtype`` and at least single."""
        buffer = getattr(self, name)
        if buffer.is_floating_point():
            wide = torch.float64 in (dtype, buffer.dtype)
            dtype = torch.float64 if wide else torch.float32
            if buffer.dtype is not dtype:
                setattr(self, name, buffer := buffer.to(dtype))
        buffer.copy_(values)

    def _load_from_state_dict(self, state: Any, prefix: str, *rest: Any) -> None:
        for name in _BUFFERS[:2] if self.memory else ():
            if (stored := state.get(prefix + name)) is not None:
                self._store(name, getattr(self, name), stored.dtype)
        super()._load_from_state_dict(state, prefix, *rest)

    def extra_repr(self) -> str:
        """Return the parameters, for the module's ``repr``."""
        names = "spectrum", "smoothing", "divergence", "memory"
        return ", ".join(f"{name}={getattr(self, name)!r}" for name in names)


def _check_class_weights(criterion: Any) -> None:
    """Refuse rows that would add to the criterion's mean, yet have no weight in it."""
    smooths = getattr(criterion, "label_smoothing", 0)
    weight: Any = (
        isinstance(criterion, _CLASS_CRITERIA) and smooths and criterion.weight
    )
    if torch.is_tensor(weight) and not weight.is_meta and not weight.all():
        raise ValueError(
            "Under label_smoothing, a row whose class has weight 0 still has a loss, "
            "which cannot be ranked. Use ignore_index, or a small positive weight."
        )


def _target_weights(criterion: Any, target: Any) -> torch.Tensor | None:
    """Return what each target adds to the denominator of the criterion's own mean.

    None stands for 1 each.
    """
    of_classes = isinstance(criterion, _CLASS_CRITERIA)
    if not of_classes or target.is_floating_point():
        return None
    # In bytes, -100 would be 156.
    target, ignored = target.long(), criterion.ignore_index
    counts = target != (-100 if ignored is None else ignored)
    if criterion.weight is None:
        return counts.float()
    return criterion.weight.detach()[target * counts] * counts


def _by_row(
    losses: torch.Tensor, weights: torch.Tensor | None
) -> tuple[torch.Tensor, torch.Tensor | None]:
    """Return each row's mean loss, and its total weight if the targets have weights."""
    if weights is None or weights.shape != losses.shape:
        if losses.ndim == 1:
            return losses, None
        one_each = losses.numel() == losses.shape[0]
        return (losses.flatten() if one_each else losses.flatten(1).mean(1)), None
    # The losses hold their weights already. A sum in half precision could overflow.
    dtype = torch.promote_types(losses.dtype, torch.float32)
    totals, mass = (
        x.unsqueeze(-1).flatten(1).sum(1, dtype=dtype) for x in (losses, weights)
    )
    means = torch.where(mass > 0, totals / mass.clamp(min=_TINY), 0)
    return means.to(losses.dtype), mass


def _lasting_numbers(groups: Groups) -> Indices:
    """Return an integer for each row's label, the same in every batch and process."""
    labels = groups.labels
    if labels.dtype.kind not in "biu":
        digests = (
            hashlib.sha256(repr(x).encode()).digest()[:8] for x in labels.tolist()
        )
        labels = np.frombuffer(b"".join(digests), "<i8")
    return labels.astype(np.int64)[groups.numbers]
