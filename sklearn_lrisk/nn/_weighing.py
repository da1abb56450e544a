"""The package's risk weights, for losses that are tensors."""

from __future__ import annotations

from functools import lru_cache, wraps
from typing import Any, NamedTuple, cast

import numpy as np
import torch

from .._risks.base import Risk
from .._risks.group_risk import make_risk
from .._utils.group_labels import Groups, check_groups
from .._utils.typing import HUGE, Floats, Indices, Method
from .._utils.validation import check_sample_weight
from ..spectra import Spectrum


class RiskOptions(NamedTuple):
    """What defines a risk, apart from the sample."""

    spectrum: Spectrum | str
    smoothing: float
    divergence: str

    def on_equal_rows(self, n: int) -> Risk:
        """Return the risk of ``n`` equally likely losses."""
        # A spectrum's hash ignores its parameters, which may have been set anew.
        key = self, n, tuple(getattr(self.spectrum, "__dict__", {}).values())
        try:
            hash(key)
        except TypeError:
            return _equal_risk.__wrapped__(*key)
        return _equal_risk(*key)

    def first_rows_risk(
        self,
        losses: torch.Tensor,
        pool: Floats,
        mass: Floats | None,
        groups: Indices | None,
    ) -> torch.Tensor:
        """Return the estimate of a pool's risk from its first rows, ``losses``."""
        n = losses.shape[0]
        dropped = None if mass is None or mass[:n].all() else mass[:n] == 0
        if dropped is not None:
            losses = losses.masked_fill(torch.from_numpy(dropped).to(losses.device), 0)
            if dropped.all():
                return losses.sum() * np.nan  # as in PyTorch, with a gradient of 0
        risk, finite = self.on(len(pool), mass, groups), np.isfinite(pool).all()
        weights = risk.weigh(pool if finite else _rankable(pool, mass)).weights
        own = weights if n == len(pool) else weights[:n] / risk.mass[:n].sum()
        # At the maximising weights, the smoothing term adds nothing to the gradient.
        term = risk.value_at(np.zeros(len(pool)), weights) if self.smoothing else 0.0
        return weighted_sum(losses, _like(own, losses), term, bool(finite))

    def on(self, n: int, mass: Floats | None, groups: Indices | None = None) -> Risk:
        """Return the risk of ``n`` losses with any weights and groups."""
        if groups is not None:
            mass = np.ones(n) if mass is None else mass
            return make_risk(self.spectrum, mass, groups, *self[1:])
        risk = self.on_equal_rows(n)
        return risk if mass is None or mass.min() == mass.max() else risk.on(mass)


# Building a risk costs more than weighing a batch, and training has few batch sizes.
@lru_cache(maxsize=4)
def _equal_risk(options: RiskOptions, n: int, parameters: tuple[Any, ...]) -> Risk:
    return make_risk(options.spectrum, np.ones(n), None, *options[1:])


@lru_cache(maxsize=4)
def _cumulative_weights(risk: Risk, device: torch.device) -> torch.Tensor:
    totals = np.append(0, np.cumsum(risk.sigma(len(risk.mass))))
    # Apple's GPUs have no float64.
    dtype = torch.float32 if device.type == "mps" else torch.float64
    return torch.as_tensor(totals, dtype=dtype, device=device)


def weigh_on_device(losses: torch.Tensor, options: RiskOptions) -> torch.Tensor:
    """Return the unsmoothed weights of equally likely losses, which ties share."""
    totals = _cumulative_weights(options.on_equal_rows(len(losses)), losses.device)
    # The binary search for ties needs values that have an order, which NaN has not.
    values = losses.detach().nan_to_num()
    ascending = values.sort().values
    below = torch.searchsorted(ascending, values)
    up_to = torch.searchsorted(ascending, values, right=True)
    return (totals[up_to] - totals[below]) / (up_to - below)


def weigh_rows(
    losses: torch.Tensor, mass: torch.Tensor | None, spectrum: Spectrum | str
) -> torch.Tensor:
    """Return the unsmoothed weights of the rows, which are NaN if none has mass."""
    options = RiskOptions(spectrum, 0.0, "chi2")
    if losses.is_meta or (mass is None and not losses.is_cpu):
        return weigh_on_device(losses, options).to(_summed_as(losses))
    values, masses = to_numpy(losses), to_numpy(mass)
    if masses is not None and not masses.any():
        return _like(np.full(len(values), np.nan), losses)
    risk = options.on(len(values), masses)
    return _like(risk.weigh(_rankable(values, masses)).weights, losses)


def weighted_sum(
    losses: torch.Tensor, weights: torch.Tensor, term: float = 0.0, finite: bool = False
) -> torch.Tensor:
    """Return ``weights @ losses + term``, summed in at least single precision."""
    half = losses.element_size() < 4
    values = losses.float() if half else losses
    if weights.dtype is not values.dtype:
        weights = weights.to(values.dtype)
    if not finite:
        # An infinite loss without weight adds nothing, whereas a NaN spreads.
        values = values.masked_fill((weights == 0) & values.isinf(), 0)
    # Autocast would round the operands of `@` to half precision.
    total = torch.dot(weights, values)
    total = total + term if term else total
    return total.to(losses.dtype) if half else total


def _summed_as(losses: torch.Tensor) -> torch.dtype:
    return torch.float32 if losses.element_size() < 4 else losses.dtype


def _like(weights: Floats, losses: torch.Tensor) -> torch.Tensor:
    # NumPy converts a short vector several times as fast as PyTorch.
    converted = torch.from_numpy(weights.astype(f"f{_summed_as(losses).itemsize}"))
    return converted if losses.is_cpu else converted.to(losses.device)


def _rankable(values: Floats, mass: Floats | None) -> Floats:
    """Return finite stand-ins for the losses."""
    finite = np.fmax(np.fmin(values, HUGE), -HUGE)
    return finite if mass is None else finite * (mass > 0)


def to_numpy(values: Any) -> Any:
    """Return a tensor as an array, of float64 if it holds floats. Leave the rest."""
    if not isinstance(values, torch.Tensor):
        return values
    if values.dtype is torch.bfloat16:
        values = values.detach().float()
    array = values.numpy(force=True)
    return array.astype(float) if array.dtype.kind == "f" else array


def uncompiled(function: Method) -> Method:
    """Keep ``torch.compile`` out of a function, at no cost where it is not in use."""
    disabled = torch.compiler.disable(function)

    @wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        chosen = disabled if torch.compiler.is_compiling() else function
        return chosen(*args, **kwargs)

    return cast(Method, wrapper)


def check_losses(losses: torch.Tensor) -> None:
    """Raise a ValueError unless the losses are a vector of floats."""
    if not (isinstance(losses, torch.Tensor) and losses.is_floating_point()):
        got = losses.dtype if isinstance(losses, torch.Tensor) else type(losses)
        raise ValueError(f"losses must be a floating-point tensor; got {got}.")
    if losses.ndim != 1 or losses.shape[0] == 0:
        raise ValueError(
            f"losses must be a non-empty 1D tensor; got shape {tuple(losses.shape)}. "
            "Compute them with reduction='none', then flatten them or take each "
            "row's mean."
        )


def check_batch(
    n: int, sample_weight: Any, sample_group: Any, row_mass: torch.Tensor | None
) -> tuple[Floats | None, Groups | None]:
    """Return the weights and the groups of ``n`` rows, if they have any."""
    mass, groups = to_numpy(row_mass), None
    if sample_weight is not None:
        weights = check_sample_weight(to_numpy(sample_weight), n)
        mass = weights if mass is None else weights * mass
    if sample_group is not None:
        groups = check_groups(to_numpy(sample_group), n)
    return mass, groups
