from .._utils.typing import Floats, Indices

def far_seeds(
    points: Floats, counts: Floats, phase: float, n_seeds: int, floor: float
) -> tuple[Indices, Floats]: ...
def exchange(
    points: Floats, counts: Floats, uniforms: Floats
) -> tuple[Indices, float]: ...
