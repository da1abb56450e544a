from .._typing import Floats, Indices, MatrixLike
from .rows import Rows

def nearest(
    rows: Rows, centers: Floats, directions: MatrixLike, offsets: Floats, n_threads: int
) -> tuple[Indices, Floats]: ...
