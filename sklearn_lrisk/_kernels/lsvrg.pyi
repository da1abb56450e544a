from .._utils.typing import Floats, Indices
from .losses import LossKind
from .rows import Rows

def lsvrg_steps(
    rows: Rows,
    loss: LossKind,
    targets: Floats,
    draws: Indices,
    factors: Floats,
    checkpoint_gradients: Floats,
    full_gradient: Floats,
    step: float,
    penalty: float,
    params: Floats,
) -> None: ...
