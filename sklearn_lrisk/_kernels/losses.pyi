from enum import IntEnum

from .._utils.typing import Floats

class LossKind(IntEnum):
    SQUARED = 0
    LOGISTIC = 1
    MULTINOMIAL = 2

def evaluate(
    kind: LossKind, targets: Floats, raw: Floats, n_threads: int
) -> tuple[Floats, Floats]: ...
