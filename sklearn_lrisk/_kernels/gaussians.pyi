from .._utils.typing import Floats, Indices
from .rows import Rows

def posteriors(
    rows: Rows, means: Floats, factors: Floats, offsets: Floats, n_threads: int
) -> tuple[Floats, Floats, Indices, Floats]: ...
def moments(
    rows: Rows,
    weights: Floats,
    responsibilities: Floats,
    origins: Floats,
    diagonal: bool,
    n_threads: int,
) -> Floats: ...
