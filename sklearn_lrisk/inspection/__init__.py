"""How sure a linear model's coefficients are, and how sure a measured risk is."""

from ._coefficients import coefficient_intervals
from ._risk_interval import risk_interval

__all__ = ["coefficient_intervals", "risk_interval"]
