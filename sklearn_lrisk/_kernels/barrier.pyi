from .._utils.typing import Floats

def evaluate(x: Floats, low: float, high: float, base: float, mu: float) -> Floats: ...
def linearize(
    x: Floats,
    low: float,
    high: float,
    base: float,
    mu: float,
    duals: Floats | None,
    change: Floats | None = None,
) -> Floats: ...
def threshold(
    x: Floats, mass: Floats, scale: Floats, high: float, mu: float, goal: float
) -> float: ...
