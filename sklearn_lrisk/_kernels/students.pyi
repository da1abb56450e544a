from .._utils.typing import Floats, Indices

def expect(
    terms: Floats,
    counts: Floats,
    forms: Floats,
    peaks: Floats,
    n_features: int,
    freedom: float,
) -> tuple[Indices, Floats, Floats, Floats, Floats, float]: ...
