from .._utils.typing import Floats, Indices
from .losses import _Kernel
from .rows import Rows

def lsvrg_steps(
    rows: Rows,
    loss: _Kernel,
    targets: Floats,
    draws: Indices,
    factors: Floats,
    checkpoint_gradients: Floats,
    full_gradient: Floats,
    step: float,
    penalty: float,
    params: Floats,
) -> None: ...
