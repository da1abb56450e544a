"""The linear system of a Newton step, in coordinates that keep it well conditioned."""

import numpy as np

from ..._kernels.cholesky import Factorization
from ..._utils.typing import Floats
from .hessian import Hessian
from .linear import LinearProblem


def newton_system(
    problem: LinearProblem, params: Floats, hessian: Hessian, damped: bool = True
) -> Factorization:
    """Factorise the Hessian, to solve with the gradient at these parameters."""
    if problem.shape[0] > 1 and not problem.penalty.constant_curvature:
        return _RelativeToOneClass(problem, params, hessian, damped)
    return Factorization(hessian.matrix(problem.basis), damped)


class _RelativeToOneClass(Factorization):
    """Solves for a shift of all classes, and for the others' differences from one.

    Only the penalty resists the shift, and beside a large feature's curvature that is
    lost in round-off. Here the losses' part in it is exactly 0. For each feature the
    class of reference is the one that the penalty holds most firmly.
    """

    def __init__(
        self, problem: LinearProblem, params: Floats, hessian: Hessian, damped: bool
    ) -> None:
        (k, width), basis = problem.shape, problem.basis
        held = np.array([basis.gram_diagonal(row) for row in hessian.of_penalty])
        # The intercept has no penalty, and its shift is fixed in the Hessian itself.
        self._pivots = held[:, :-1].argmax(axis=0), np.arange(width - 1)
        self._penalty_duals = problem.penalty_gradient(params).sum(axis=0)[:-1]
        flat = np.ravel_multi_index(self._pivots, (k, width))
        matrix = Hessian(0 * hessian.of_risk, hessian.of_penalty).matrix(basis)
        for side in matrix, matrix.T:
            side[flat] = side.reshape(k, width, -1).sum(axis=0)[:-1]
        of_risk = hessian.of_risk.copy()
        of_risk[flat] = of_risk[:, flat] = 0
        super().__init__(matrix + of_risk, damped)

    def _restated(self, gradient: Floats) -> Floats:
        gradient = gradient.copy()
        gradient[self._pivots] = self._penalty_duals
        return gradient

    def curves(self, vector: Floats) -> bool:
        return super().curves(self._restated(vector))

    def solve(self, vector: Floats) -> Floats:
        step = super().solve(self._restated(vector))
        shift = step[self._pivots]
        step[self._pivots] = 0
        step[:, :-1] += shift
        return step
