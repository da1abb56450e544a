"""The package's risk weights, for losses that are tensors."""

from functools import lru_cache, wraps
from typing import Any, NamedTuple, cast

import numpy as np
import torch

from .._risks.base import Risk
from .._risks.groups import make_risk
from .._utils.groups import Groups, check_groups
from .._utils.typing import Floats, Indices, Method
from .._utils.validation import check_sample_weight
from ..spectra import Spectrum

# An infinite loss is ranked as this number, whose square is still finite.
_HUGE = 1e150


class Settings(NamedTuple):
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
        n, finite = losses.shape[0], np.isfinite(pool).all()
        risk = self._on(len(pool), mass, groups)
        ranked = pool if finite else np.fmax(np.fmin(pool, _HUGE), -_HUGE)
        weights = risk.weigh(ranked).weights
        own = weights if n == len(pool) else weights[:n] / risk.mass[:n].sum()
        # At the maximising weights, the smoothing term adds nothing to the gradient.
        term = risk.value_at(np.zeros(len(pool)), weights) if self.smoothing else 0.0
        return weighted_sum(losses, own, term, bool(finite))

    def _on(self, n: int, mass: Floats | None, groups: Indices | None) -> Risk:
        if groups is not None:
            mass = np.ones(n) if mass is None else mass
            return make_risk(self.spectrum, mass, groups, *self[1:])
        risk = self.on_equal_rows(n)
        return risk if mass is None or mass.min() == mass.max() else risk.on(mass)


# Building a risk costs more than weighing a batch, and training has few batch sizes.
@lru_cache(maxsize=4)
def _equal_risk(settings: Settings, n: int, parameters: tuple[Any, ...]) -> Risk:
    return make_risk(settings.spectrum, np.ones(n), None, *settings[1:])


@lru_cache(maxsize=4)
def _cumulative_weights(risk: Risk, device: torch.device) -> torch.Tensor:
    totals = np.append(0, np.cumsum(risk.sigma(len(risk.mass))))
    # Apple's GPUs have no float64.
    dtype = torch.float32 if device.type == "mps" else torch.float64
    return torch.as_tensor(totals, dtype=dtype, device=device)


def weigh_on_device(losses: torch.Tensor, settings: Settings) -> torch.Tensor:
    """Return the unsmoothed weights of equally likely losses, which ties share."""
    totals = _cumulative_weights(settings.on_equal_rows(len(losses)), losses.device)
    # A search among NaNs would go astray.
    values = losses.detach().nan_to_num()
    ascending = values.sort().values
    below = torch.searchsorted(ascending, values)
    up_to = torch.searchsorted(ascending, values, right=True)
    return (totals[up_to] - totals[below]) / (up_to - below)


def weighted_sum(
    losses: torch.Tensor, weights: Any, term: float = 0.0, finite: bool = False
) -> torch.Tensor:
    """Return ``weights @ losses + term``, summed in at least single precision."""
    half = losses.element_size() < 4
    values = losses.float() if half else losses
    if isinstance(weights, np.ndarray):
        # NumPy converts a short vector several times as fast as PyTorch.
        weights = torch.from_numpy(weights.astype(f"f{values.element_size()}"))
    if weights.dtype is not values.dtype or not values.is_cpu:
        weights = weights.to(values.device, values.dtype)
    if not finite:
        # An infinite loss without weight adds nothing, whereas a NaN always spreads.
        values = values.masked_fill((weights == 0) & values.isinf(), 0)
    # Autocast would round the operands of `@` to half precision.
    total = torch.dot(weights, values)
    total = total + term if term else total
    return total.to(losses.dtype) if half else total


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


def check_batch(
    losses: torch.Tensor, sample_weight: Any, sample_group: Any
) -> tuple[Floats | None, Groups | None]:
    """Check a vector of losses, and return its weights and groups if it has any."""
    if not (isinstance(losses, torch.Tensor) and losses.is_floating_point()):
        got = losses.dtype if isinstance(losses, torch.Tensor) else type(losses)
        raise ValueError(f"losses must be a floating-point tensor; got {got}.")
    if losses.ndim != 1 or losses.shape[0] == 0:
        raise ValueError(
            f"losses must be a non-empty 1D tensor; got shape {tuple(losses.shape)}. "
            "Compute them with reduction='none', then flatten them or take each "
            "row's mean."
        )
    mass, groups, n = None, None, losses.shape[0]
    if sample_weight is not None:
        mass = check_sample_weight(to_numpy(sample_weight), n)
    if sample_group is not None:
        groups = check_groups(to_numpy(sample_group), n)
    return mass, groups
