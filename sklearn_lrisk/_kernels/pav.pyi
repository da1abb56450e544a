from .._utils.typing import Floats, Indices

def pav(
    losses: Floats, sigma: Floats, mass: Floats, smoothing: float, kl: bool
) -> tuple[Floats, Indices]: ...
def responses(
    order: Indices, pools: Indices, mass: Floats, smoothing: float
) -> tuple[Floats, Indices, Floats]: ...
