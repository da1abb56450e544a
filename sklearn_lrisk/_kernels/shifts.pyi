from .._utils.typing import Floats

def improve(
    residuals: Floats,
    counts: Floats,
    shares: Floats,
    means: Floats,
    deviation: float,
    window: float,
    inflation: float,
    least: float,
) -> tuple[float, float, Floats]: ...
