from .._utils.typing import Floats, Indices

def expect(
    terms: Floats,
    counts: Floats,
    forms: Floats,
    peaks: Floats,
    n_features: int,
    freedom: float,
    own_freedom: float,
) -> tuple[Indices, Floats, tuple[Floats, Floats, Floats], float]: ...
