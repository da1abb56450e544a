"""Replacing many weighted terms by a few heavier ones."""

import numpy as np

from .typing import Floats


def thinning_factors(sizes: Floats, count: int) -> Floats:
    """Return factors on the terms of a sum, of which at most ``count`` are not 0.

    This is systematic sampling in proportion to the sizes. A term that is large enough
    is kept as it is, and any other that is drawn stands for those around it.
    """
    if np.count_nonzero(sizes) <= count:
        return np.ones(len(sizes))
    chances = np.minimum(sizes * (count / sizes.sum()), 1)
    drawn = np.diff(np.floor(np.cumsum(chances)), prepend=0) > 0
    return np.divide(1, chances, out=np.zeros(len(sizes)), where=drawn)
