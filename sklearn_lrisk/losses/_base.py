"""The interface of a loss.

A row has a target ``y`` and, for each output, a raw prediction ``z``. In all methods
``y`` has shape ``(n_rows,)``, and ``raw``, ``gradients`` and ``duals`` have shape
``(n_rows, n_outputs)``. A loss is convex in ``z``.
"""

from abc import ABCMeta, abstractmethod

import numpy as np

from .._kernels.losses import LossKind, evaluate
from .._risks.base import Risk
from .._utils.parameters import ParameterObject
from .._utils.threads import thread_count
from .._utils.typing import Floats
from ._kinks import Kink


class Loss(ParameterObject, metaclass=ABCMeta):
    """A loss function. Each trait's default is the safe one for an unknown loss."""

    _n_outputs = 1
    # Whether the second derivative is the same everywhere, as in least squares.
    _constant_curvature = False
    # A bound on the second derivative, which sets the stochastic solvers' steps.
    _curvature_bound = np.inf
    # Whether a target is the index of a class.
    _has_classes = False
    # Whether it depends on ``y - z`` alone, so that the targets can be centred.
    _of_residual = False
    # The change of a raw prediction beyond which a quadratic model means nothing.
    _trust_radius = np.inf
    # An example of why an unpenalised fit may have no optimum, which a warning quotes.
    _unbounded_example = "a direction along which the loss never stops falling"
    # Whether it can be negative, and so has no lower bound.
    _signed = False
    # Whether the default spectrum may rise: it has no probability, quantile or count
    # to estimate.
    _takes_aversion = False
    # Whether it estimates the centre of the targets, so that R² can judge its fits.
    _estimates_center = False
    # Whether a target must not be negative.
    _counts = False
    # Which compiled loss it is. The stochastic solvers take only those that have one.
    _kind: LossKind | None = None
    # The time that a value takes, in multiplications.
    _cost = 1

    @property
    def _kink(self) -> Kink | None:
        """The loss as a function of ``z - y``, if it has a kink or a bend as sharp."""
        return None

    @property
    def _has_kinks(self) -> bool:
        return self._kink is not None

    @property
    def _kernel(self) -> dict[str, float]:
        """Its compiled form."""
        assert self._kind is not None
        return {"kind": self._kind, "low": 0.0, "high": 0.0}

    @property
    def _has_conjugate(self) -> bool:
        """Whether ``_fenchel_gap`` is a bound, rather than an estimate."""
        return True

    @property
    def _is_automatic(self) -> bool:
        """Whether a parameter must first be found from the data."""
        return False

    def _check_params(self) -> None:
        """Raise a ValueError for a parameter that is out of range."""

    def _check_targets(self, y: Floats, weights: Floats | None = None) -> None:
        """Raise a ValueError for targets that it cannot score or, if weighted, fit."""

    def _evaluate(self, y: Floats, raw: Floats) -> tuple[Floats, Floats]:
        """Return each row's loss and gradients. Without a kernel, override this."""
        return evaluate(self._kernel, y, raw, thread_count(raw.size * self._cost))

    @abstractmethod
    def _curvature(self, y: Floats, raw: Floats, gradients: Floats) -> Floats | float:
        """Return the second derivative in each raw prediction."""

    def _coupling(self, y: Floats, gradients: Floats) -> Floats | None:
        """Return the ``f`` that gives the second derivatives across outputs, if any.

        That in the outputs ``a`` and ``b`` is ``-f[:, a] * f[:, b]``.
        """
        return None

    @abstractmethod
    def _fenchel_gap(self, y: Floats, raw: Floats, duals: Floats) -> Floats:
        """Return ``loss(z) + conjugate(u) - u @ z`` for each row, or an upper bound.

        It is 0 if ``u`` is the gradient at ``z``, and infinite outside the conjugate's
        domain.
        """

    def _feasible_scale(self, duals: Floats) -> float:
        """Return a factor, at most 1, that brings duals into the conjugate's domain."""
        return 1.0

    def _typical_curvature(self, error: float) -> float:
        """Return the curvature that sets a minibatch step, at errors of this size."""
        return self._curvature_bound

    def _magnitude(self, y: Floats, risk: Risk) -> float:
        """Return the size of a poor model's loss, unless it is ``_of_residual``."""
        return 1.0

    def _best_intercept(self, y: Floats, risk: Risk) -> Floats:
        """Return constant raw predictions from which to start."""
        return np.array([risk.quantile(y, 0.5) if self._of_residual else 0.0])

    def _best_constant(self, y: Floats, risk: Risk) -> Floats:
        """Return the raw predictions of least mean loss, and not just a start."""
        return self._best_intercept(y, risk)

    def _unit_penalties(
        self, y: Floats, risk: Risk, size: float
    ) -> tuple[float, float]:
        """Return what a ridge and an L1 term of strength 1 become on these targets.

        ``size`` is their spread. This version takes the curvature and the slope of the
        parabola that matches a typical row's loss under a constant model.
        """
        raw = np.full((len(y), 1), self._best_intercept(y, risk))
        losses, gradients = self._evaluate(y, raw)
        slopes = np.abs(gradients[:, 0])
        curvatures = slopes * (slopes / np.where(losses > 0, 2 * losses, np.inf))
        return risk.typical(curvatures) or 1.0, risk.typical(slopes) or 1.0

    def _inverse_link(self, raw: Floats) -> Floats:
        """Return the predictions."""
        return raw

    def _link(self, predictions: Floats) -> Floats:
        """Return the raw predictions."""
        return predictions

    def _at_error(self, error: float) -> float:
        """Return the loss of an error of this size, on the side that costs more."""
        raw = np.array([[error], [-error]])
        return float(self._evaluate(np.zeros(2), raw)[0].max())
