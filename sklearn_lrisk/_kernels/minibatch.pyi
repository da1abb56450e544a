from .._utils.typing import Floats, Indices
from .losses import _Kernel
from .rows import Rows

class BatchRisk:
    cutoff: float
    def __init__(self, sigma: Floats, smoothing: float, kl: bool) -> None: ...

def linear_epoch(
    rows: Rows,
    loss: _Kernel,
    targets: Floats,
    batch: BatchRisk,
    draws: Indices,
    steps: Floats,
    intercept_steps: Floats,
    penalty: float,
    shared: Floats,
    curvature: float,
    alignment: float,
    params: Floats,
    total: Floats | None,
) -> None: ...
def cluster_epoch(
    rows: Rows,
    batch: BatchRisk,
    draws: Indices,
    steps: Floats,
    centers: Floats,
    masses: Floats | None,
) -> None: ...
