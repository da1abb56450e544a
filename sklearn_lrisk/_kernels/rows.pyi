from .._utils.typing import Floats, MatrixLike

class Rows:
    X: MatrixLike
    def __init__(
        self,
        X: MatrixLike,
        center: Floats | None,
        scale: Floats | None,
        constant: float,
    ) -> None: ...
    def stack(self, *parts: Floats) -> Floats: ...
