from .._utils.typing import Floats, Indices, MatrixLike
from .rows import Rows

def nearest(
    rows: Rows,
    guesses: Indices,
    clearances: Floats,
    centers: Floats,
    directions: MatrixLike,
    offsets: Floats,
    n_threads: int,
) -> tuple[Indices, Floats, Floats]: ...
