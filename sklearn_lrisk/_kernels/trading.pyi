from .._utils.typing import Floats

def trade(
    curvature: Floats,
    gains: Floats,
    weights: Floats,
    caps: Floats,
    accuracy: float,
    max_trades: int,
) -> None: ...
