"""The warnings that this package defines."""

__all__ = ["ConstantModelWarning"]


class ConstantModelWarning(UserWarning):
    """The best classifier under the chosen spectrum ignores every feature.

    When labels are noisy and the spectrum is risk-averse, any confident prediction
    costs more on its mistakes than it gains elsewhere. The fit has converged, and
    ``coef_`` is 0. A milder spectrum gives a useful model.
    """
