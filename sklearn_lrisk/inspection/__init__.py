"""How sure a fitted linear model's coefficients are."""

from ._intervals import coefficient_intervals

__all__ = ["coefficient_intervals"]
