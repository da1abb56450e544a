"""A quadratic model of the risk in some of the parameters, and its lasso problem."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._kernels.cholesky import Factorization
from ..._kernels.coordinates import descend
from ..._utils.sizes import CHUNK_VALUES
from ..._utils.typing import Floats, Indices, MatrixLike
from ..design.base import Design, LocalDesign
from ..penalties.base import Penalty, Ridge
from .envelope import State
from .hessian import curvature_terms, hessian
from .linear import LinearProblem

# Sweeps and direct solves take turns at most this often.
_MAX_ROUNDS = 20
# A Cholesky factorisation costs about one sweep for every so many coefficients in use.
_COEFFICIENTS_PER_SWEEP = 20
# Python's overhead in a factorisation takes as long as this many multiplications.
_CALL_WORK = 3e5
# The solves that finish one step take at most about this many multiplications.
_FINISHING_WORK = 10**9


class _Coordinates(NamedTuple):
    """The penalty of each parameter in a model."""

    ridge: Floats
    lasso: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, penalty: Penalty, shape: tuple[int, ...], chosen: Indices) -> Self:
        parts = np.empty((4, *shape))
        parts[:, :, -1] = np.array([[0], [0], [-np.inf], [np.inf]])  # the intercepts'
        values = penalty.ridges, penalty.lassos, *penalty.ends
        for part, value in zip(parts, values, strict=True):
            part[:, :-1] = value
        return cls(*(part.ravel()[chosen] for part in parts))

    def worst_slope(self, gradient: Floats, x: Floats) -> float:
        """Return the steepest descent along any one coordinate."""
        slopes = gradient + self.ridge * x + self.lasso * np.sign(x)
        can_move = np.where(slopes > 0, x > self.lower, x < self.upper)
        return float((can_move * np.abs(slopes) - self.lasso * (x == 0)).max())


@dataclass(frozen=True)
class SparseModel:
    """The risk's Hessian in the parameters at some sorted flat indices."""

    coordinates: Indices
    matrix: Floats

    @classmethod
    def at(cls, problem: LinearProblem, state: State, coordinates: Indices) -> Self:
        """Build it. The coordinates must include the intercepts."""
        (k, width), (point, ranking, _) = problem.shape, state
        outputs, columns = np.divmod(coordinates, width)
        features = np.unique(columns)[:-1]
        if k > 1 and len(coordinates) < problem.n_params:
            part = problem.select(features, dense=False)
            columns = np.searchsorted(features, columns)
            matrix = _scattered_hessian(part, state, outputs, columns)
            # Shifting all intercepts changes no loss, so nothing else would limit it.
            intercepts = np.ix_(*[columns == len(features)] * 2)
            matrix[intercepts] += matrix[intercepts].trace() / k**2
            return cls(coordinates, matrix)
        part = replace(problem, penalty=Ridge(0.0) if k == 1 else problem.penalty)
        # A selection is a copy, which may not be of most of X.
        if 2 * len(features) < width:
            part = part.select(features, dense=False)
            point = point._replace(params=point.params[:, coordinates])
        matrix = hessian(part, point, ranking).of_risk
        if len(matrix) > len(coordinates):
            matrix = matrix[np.ix_(coordinates, coordinates)]
        return cls(coordinates, matrix)

    def minimizer(
        self,
        penalty: Penalty,
        params: Floats,
        gradient: Floats,
        enough: float,
        forcing: float,
        solves_first: bool = False,
    ) -> tuple[Floats, float]:
        """Minimise the model, with this gradient at these parameters, plus a penalty.

        It stops at a least subgradient of ``enough``, or ``forcing`` times the first.
        Coordinate descent finds the signs, and a direct solve finishes what would take
        it long. Each gets about the same time. Also return their multiplications.
        ``solves_first`` suits parameters whose signs are probably right already.
        """
        chosen = self.coordinates
        own = _Coordinates.of(penalty, params.shape, chosen)
        x, gradient = params.ravel()[chosen], gradient.ravel()[chosen]
        slope, work = own.worst_slope(gradient, x), 0.0
        enough = max(enough, forcing * slope)
        if solves_first and slope > enough:
            self._solve_on_support(own, gradient, x)
        for _ in range(_MAX_ROUNDS):
            n_used = int(np.count_nonzero(x)) + 1
            sweeps = 2 + n_used / _COEFFICIENTS_PER_SWEEP + _CALL_WORK / n_used / len(x)
            if descend(self.matrix, *own, gradient, x, enough, int(sweeps)):
                break
            # Sweeps would undo a step that has stopped at a kink, so it is finished.
            for _ in range(1 + _FINISHING_WORK // n_used**3):
                work += sweeps * n_used * len(x) - _CALL_WORK
                if not self._solve_on_support(own, gradient, x):
                    break
            work += sweeps * n_used * len(x) + _CALL_WORK
        goal = np.zeros(params.size)
        goal[chosen] = x
        return goal.reshape(params.shape), work

    def _solve_on_support(self, own: _Coordinates, gradient: Floats, x: Floats) -> bool:
        """Move the parameters that are at no kink toward their minimiser, in place.

        Return whether the move has put one of them at a kink.
        """
        ridge, lasso, lower, upper = own
        is_loose = (x != 0) | (lasso == 0) & (self.matrix.diagonal() > 0)
        used = np.flatnonzero(is_loose & (lower < x) & (x < upper))
        if len(used) == 0:
            return False
        old, rows = x[used], self.matrix[used]
        slopes = gradient[used] + ridge[used] * old + lasso[used] * np.sign(old)
        block = rows[:, used]
        block[np.diag_indices(len(used))] += ridge[used]
        step = -Factorization(block.copy(), damped=False).solve(slopes)
        # The first kink in each parameter's way is a bound, or 0 under an L1 term.
        kinks = np.where(step > 0, upper[used], lower[used])
        passes_zero = (old * step < 0) & (np.sign(kinks) == np.sign(step))
        kinks[(lasso[used] > 0) & passes_zero] = 0
        crosses = np.abs(step) > np.abs(kinks - old)
        reach = np.divide(
            kinks - old, step, out=np.full(len(old), np.inf), where=crosses
        )
        # A step is sure to descend until the first kink. A longer one, which leaves
        # each such parameter at its kink, often does and settles many at once.
        sure = min(reach.min(), 1)
        for length in sure ** (np.arange(4) / 3):
            new = np.where(reach <= length, kinks, old + length * step)
            if (move := new - old) @ (slopes + block @ move / 2) < 0 or length == sure:
                break
        x[used] = new
        gradient += move @ rows
        return bool(crosses.any())


def _scattered_hessian(
    problem: LinearProblem, state: State, outputs: Indices, columns: Indices
) -> Floats:
    """Return the Hessian in parameters that pair these outputs with these columns."""
    point, ranking, _ = state
    pools = problem.risk.pools(ranking)
    own, shared = (None, ()) if pools is None else problem.risk.curvature(pools)
    diagonal, terms = curvature_terms(problem, point, ranking.weights, own)
    # The terms below also add to the blocks on the diagonal, so that is taken off here.
    diagonal -= sum(factors[:, None] * vectors**2 for factors, vectors in terms)
    design, size = problem.design, len(columns)
    matrix = np.zeros((size, size))
    edges = np.searchsorted(outputs, range(len(diagonal.T) + 1))
    shared = list(shared)
    sums = [np.zeros((term.n_sets, size)) for term in shared]
    n_chunks = 1 if design.is_sparse else design.shape[0] * size // CHUNK_VALUES + 1
    for rows in np.array_split(np.arange(design.shape[0]), n_chunks):
        X = _explicit(design, rows)[:, columns]
        for output, block in enumerate(map(slice, edges[:-1], edges[1:])):
            part = _design(X[:, block])
            matrix[block, block] += part.gram(diagonal[rows, output])[:-1, :-1]
        for factors, vectors in terms:
            matrix += _scaled(X, vectors[rows], outputs).gram(factors[rows])[:-1, :-1]
        if shared:
            gradients = _scaled(X, point.gradients[rows], outputs)
            for total, (_, factors, sets, n_sets) in zip(sums, shared, strict=True):
                total += gradients.group_sums(factors[rows], sets[rows], n_sets)[:, :-1]
    for total, term in zip(sums, shared, strict=True):
        matrix += term.sign * (total.T @ total)
    return matrix


def _explicit(design: Design, rows: Indices) -> MatrixLike:
    """Return some rows of a view as a matrix, with the intercept's column."""
    X, ones = design.gather(rows), np.full((len(rows), 1), float(design.view.intercept))
    if not design.is_sparse:
        return np.hstack([X - design.center, ones])
    center = sparse.csr_array(np.ones((len(rows), 1))) @ sparse.csr_array(
        [design.center]
    )
    return sparse.hstack([sparse.csr_array(X) - center, sparse.csr_array(ones)], "csr")


def _design(X: MatrixLike) -> LocalDesign:
    if not sparse.issparse(X):
        return LocalDesign(np.ascontiguousarray(X))
    X.sort_indices()
    return LocalDesign(X)


def _scaled(X: MatrixLike, factors: Floats, outputs: Indices) -> LocalDesign:
    """Multiply each entry by its row's factor for its column's output."""
    if not sparse.issparse(X):
        return _design(X * factors[:, outputs])
    X, rows = X.copy(), np.repeat(np.arange(X.shape[0]), np.diff(X.indptr))
    X.data *= factors[rows, outputs[X.indices]]
    return _design(X)
