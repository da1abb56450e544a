"""The coordinates in which a stochastic solver takes its steps."""

import numpy as np

from ..._problem.convex.linear import LinearProblem, Point
from ..._problem.design.base import LocalDesign, View
from ..._utils.typing import Floats


class Scaling:
    """Either the data as passed, or centred features on a common scale.

    Scaling makes the penalty differ between features, while a sparse step can only
    shrink all coefficients alike. So each step applies the largest penalty to all. A
    constant term, fixed at the start of the epoch, makes up for the excess. The
    minimiser stays the same.
    """

    def __init__(self, problem: LinearProblem, as_passed: bool, n_steps: int) -> None:
        assert isinstance(problem.design, LocalDesign)
        self._problem, self._as_passed = problem, as_passed
        n_features, penalty = problem.design.shape[1], problem.penalty.ridge
        self._scale = np.ones(n_features + 1)
        self.targets = problem.targets
        if as_passed:
            view = View(intercept=problem.intercept)
            self.targets = self.targets + problem.offset
        else:
            # Scaling up a rare feature scales up its penalty, which all features then
            # share during an epoch. The added term limits that scaling.
            rarity = penalty * max(1, n_steps / n_features)
            if problem.loss._has_kinks:
                # Its curvature, against which a ridge counts, depends on the unit of y.
                rarity /= problem.loss._typical_curvature(problem.unit or 1.0)
            squares = problem.mean_squares + rarity
            self._scale[:-1] = 1 / np.sqrt(np.where(squares > 1e-280, squares, 1))
            view = problem.design.view._replace(scale=self._scale[:-1])
        self.design = problem.design.viewed(view)
        varying = as_passed | (problem.mean_squares > 0)
        penalties = penalty * self._scale[:-1] ** 2
        self.ridge = float(penalties.max(initial=penalties.min(), where=varying))
        self._excess = np.append(np.minimum(penalties - self.ridge, 0), 0)

    def origin(self) -> Floats:
        """Return the problem's parameters at which a cold run starts."""
        problem = self._problem
        zero = self.leave(np.zeros(problem.shape))
        return zero if self._as_passed else problem.cold_start()

    def enter(self, params: Floats) -> Floats:
        """Convert the problem's parameters to a new array in these coordinates."""
        if self._as_passed:
            return np.column_stack(self._problem.to_model(params))
        return params / self._scale

    def leave(self, position: Floats) -> Floats:
        """Invert :meth:`enter`."""
        if self._as_passed:
            return self._problem.from_model(position[:, :-1], position[:, -1])
        return position * self._scale

    def penalty_correction(self, position: Floats) -> Floats:
        """Return the part of the penalty's gradient that the steps leave out."""
        return self._excess * position

    def loss_gradient(self, point: Point, weights: Floats) -> Floats:
        """Return the gradient of the weighted loss in these coordinates."""
        design = self.design if self._as_passed else self._problem.design
        return design.rmatmul(weights, point.gradients) * self._scale
