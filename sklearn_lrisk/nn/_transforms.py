"""The risk weights of rows, as one step that ``torch.compile`` and ``torch.func`` take.

Neither can follow the ranking, which runs in NumPy. So the compiler gets it as a custom
operator, and the transforms as an autograd function, which sees plain tensors.
"""

from __future__ import annotations

import math
import pickle
from typing import Any

import torch

from ..spectra import Spectrum
from ._weighing import weigh_rows


def is_traced() -> bool:
    """Return whether the compiler or a transform is at work.

    PyTorch has no public way to ask whether a transform is.
    """
    return torch.compiler.is_compiling() or torch._C._are_functorch_transforms_active()


def row_weights(
    losses: torch.Tensor, mass: torch.Tensor | None, spectrum: Spectrum | str
) -> torch.Tensor:
    """Return the unsmoothed risk weights, which carry no gradient."""
    losses = losses.detach()
    if not torch.compiler.is_compiling():
        return _Weigh.apply(losses, mass, spectrum)
    if isinstance(spectrum, str):
        return _operator(losses, mass, _as_text(_fixed(spectrum)))
    kind = type(spectrum)
    values = [_fixed(getattr(spectrum, name)) for name in _parameter_names(kind)]
    return _operator(losses, mass, _as_text(kind, *values))


@torch.compiler.assume_constant_result
def _parameter_names(kind: Any) -> tuple[str, ...]:
    return tuple(kind._get_param_names())


def _fixed(value: Any) -> Any:
    """Make a value a constant of the graph, which is compiled anew if it changes."""
    # The compiler of PyTorch 2.4 cannot follow a union of types.
    if isinstance(value, (list, tuple)):
        return [_fixed(item) for item in value]
    if isinstance(value, str):
        return str(value)
    if not isinstance(value, (int, float)):
        return value
    # The compiler has no symbolic form of fsum, so it must take the number as it is.
    number = math.fsum([value])
    return int(number) if isinstance(value, int) else number


@torch.compiler.assume_constant_result
def _as_text(kind: Any, *values: Any) -> str:
    """Spell out a spectrum, given by its name or by its class and parameters.

    An operator takes no Python object, and an exported graph must stand alone.
    """
    spectrum: Any = kind
    if isinstance(kind, type):
        # The compiler has turned any array into a tensor.
        plain = (x.numpy() if isinstance(x, torch.Tensor) else x for x in values)
        spectrum = kind(**dict(zip(_parameter_names(kind), plain, strict=True)))
    return pickle.dumps(spectrum).hex()


@torch.library.custom_op(
    "sklearn_lrisk::row_weights",
    mutates_args=(),
    schema="(Tensor losses, Tensor? mass, str spectrum) -> Tensor",
)
def _operator(
    losses: torch.Tensor, mass: torch.Tensor | None, spectrum: str
) -> torch.Tensor:
    return weigh_rows(losses, mass, pickle.loads(bytes.fromhex(spectrum)))


@_operator.register_fake
def _(losses: torch.Tensor, mass: torch.Tensor | None, spectrum: str) -> torch.Tensor:
    dtype = torch.promote_types(losses.dtype, torch.float32)
    return losses.new_empty(losses.shape, dtype=dtype)


class _Weigh(torch.autograd.Function):
    @staticmethod
    def forward(*arguments: Any) -> torch.Tensor:
        return weigh_rows(*arguments)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: torch.Tensor) -> None:
        ctx.mark_non_differentiable(output)

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> None:
        return None

    @staticmethod
    def vmap(info: Any, in_dims: Any, *arguments: Any) -> tuple[torch.Tensor, int]:
        def member(index: int) -> list[Any]:
            pairs = zip(arguments, in_dims, strict=True)
            return [x if dim is None else x.select(dim, index) for x, dim in pairs]

        weights = [_Weigh.apply(*member(index)) for index in range(info.batch_size)]
        return torch.stack(weights), 0
