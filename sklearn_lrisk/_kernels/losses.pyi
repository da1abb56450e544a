from collections.abc import Mapping
from enum import IntEnum
from typing import TypeAlias

from .._utils.typing import Floats

class LossKind(IntEnum):
    SQUARED = 0
    LOGISTIC = 1
    MULTINOMIAL = 2
    PINBALL = 3
    HUBER = 4

# ``kind``, ``low`` and ``high``.
_Kernel: TypeAlias = Mapping[str, float]

def evaluate(
    loss: _Kernel, targets: Floats, raw: Floats, n_threads: int
) -> tuple[Floats, Floats]: ...
