import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._utils.typing import Indices

def keep_nearest(
    similarities: NDArray[np.float32],
    rows: Indices,
    candidates: Indices,
    best: NDArray[np.float32],
    neighbours: Indices,
) -> None: ...
def move_nodes(
    graph: sparse.csr_array, resolution: float, order: Indices
) -> Indices: ...
