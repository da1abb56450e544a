"""A spectral risk as a criterion, with a memory against the bias of small batches."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from .._utils.groups import Groups
from .._utils.parameters import check_number
from .._utils.pickling import Storable
from .._utils.typing import Indices
from ..spectra import Spectrum
from ._functional import spectral_risk
from ._weighing import Settings, check_batch, to_numpy, uncompiled

# What the memory holds as the group of a row that came without one.
_NO_GROUP = np.iinfo(np.int64).min


class SpectralRiskLoss(torch.nn.Module, Storable):
    """A criterion that returns a spectral risk of the rows' losses, for their mean.

    The gradient is that of the losses under their risk weights, held constant. See
    :doc:`/networks`.

    Parameters
    ----------
    criterion : Module or callable
        ``criterion(input, target)`` returns unreduced losses, as
        ``torch.nn.MSELoss(reduction="none")`` does. The first axis runs over the rows,
        and a row's loss is the mean over the other axes.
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
        empty place has weight 0.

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
        Settings(spectrum, smoothing, divergence).on_equal_rows(1)
        self.criterion = criterion
        self.spectrum = spectrum
        self.smoothing = smoothing
        self.divergence = divergence
        self._memory = int(memory)
        if memory:
            self.register_buffer("past_losses", torch.zeros(memory))
            self.register_buffer("past_weights", torch.zeros(memory))
            self.register_buffer("past_groups", torch.full((memory,), _NO_GROUP))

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
        if losses.ndim > 1:
            one_each = losses.numel() == losses.shape[0]
            losses = losses.flatten() if one_each else losses.flatten(1).mean(1)
        if self.training and self.memory:
            return self._risk_among_the_past(losses, sample_weight, sample_group)
        return spectral_risk(
            losses,
            self.spectrum,
            sample_weight=sample_weight,
            sample_group=sample_group,
            smoothing=self.smoothing,
            divergence=self.divergence,
        )

    @uncompiled
    def _risk_among_the_past(
        self, losses: torch.Tensor, sample_weight: Any, sample_group: Any
    ) -> torch.Tensor:
        mass, groups = check_batch(losses, sample_weight, sample_group)
        n = len(losses)
        buffers = self.past_losses, self.past_weights, self.past_groups
        batch: tuple[Any, ...] = (
            to_numpy(losses),
            np.ones(n) if mass is None else mass,
            np.full(n, _NO_GROUP) if groups is None else _lasting_numbers(groups),
        )
        values, masses, names = pool = [
            np.concatenate([new, to_numpy(old)])
            for new, old in zip(batch, buffers, strict=True)
        ]
        # Rows with a group and rows without are never ranked together.
        masses = masses * ((names == _NO_GROUP) == (groups is None))
        numbers = None if groups is None else np.unique(names, return_inverse=True)[1]
        settings = Settings(self.spectrum, self.smoothing, self.divergence)
        risk = settings.first_rows_risk(losses, values, masses, numbers)
        if np.isfinite(batch[0]).all():
            for buffer, column in zip(buffers, pool, strict=True):
                _store(buffer, column[: self.memory])
        return risk

    def extra_repr(self) -> str:
        """Return the parameters, for the module's ``repr``."""
        names = "spectrum", "smoothing", "divergence", "memory"
        return ", ".join(f"{name}={getattr(self, name)!r}" for name in names)


def _store(buffer: torch.Tensor, values: Any) -> None:
    buffer.copy_(torch.from_numpy(values))
    if buffer.dtype is torch.float16:  # After half(), a large value overflows.
        buffer.nan_to_num_()


def _lasting_numbers(groups: Groups) -> Indices:
    """Return an integer for each row's label, the same in every batch and process."""
    labels = groups.labels
    if labels.dtype.kind not in "biu":
        digests = (
            hashlib.sha256(repr(x).encode()).digest()[:8] for x in labels.tolist()
        )
        labels = np.frombuffer(b"".join(digests), "<i8")
    return labels.astype(np.int64)[groups.numbers]
