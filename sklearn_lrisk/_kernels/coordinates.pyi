from .._utils.typing import Floats

def descend(
    matrix: Floats,
    ridge: Floats,
    lasso: Floats,
    lower: Floats,
    upper: Floats,
    gradient: Floats,
    x: Floats,
    tolerance: float,
    max_sweeps: int,
) -> bool: ...
