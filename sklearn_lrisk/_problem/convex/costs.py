"""What the methods are expected to cost, in nanoseconds on one core.

Only ratios matter, and a factor of 2 does no harm, since the plan hands over from a
method that overspends. The threads play no part, so neither do they in a result.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from .linear import LinearProblem


class _Prices(NamedTuple):
    read: float = 0.5  # reading a dense value, in a pass over X
    blas: float = 0.05  # a multiplication in a large matrix product
    sparse: float = 1.0  # a multiplication by a sparse value
    row: float = 80.0  # weighing and loading one row for a Gram matrix
    entry: float = 10.0  # all the passes over one entry of a Hessian
    evaluation: float = 12.0  # the loss of one row and output, with its temporaries
    ranking: float = 30.0  # sorting and weighing one row or group
    barrier: float = 200.0  # the barrier of one row or group, over a whole step
    qr: float = 0.25  # a multiplication in a pivoted QR decomposition
    pivot: float = 3.0  # a value of X in the simplex method, for each row of its basis
    calls: float = 1.5e5  # Python's share of the simplest step


_PRICES = _Prices()


@dataclass(frozen=True)
class Size:
    """The shape of a problem, and what a step on it costs."""

    rows: float
    features: float
    outputs: int
    density: float  # the share of the values that are stored
    is_sparse: bool
    ranked: float  # the rows or groups to sort, as a share of the rows

    @classmethod
    def of(cls, problem: LinearProblem) -> Self:
        """Measure a problem."""
        design, risk, (n, d) = problem.design, problem.risk, problem.design.shape
        ranked = 0.0 if risk.is_mean else risk.units.n_active / n
        density = design.n_stored / max(n * d, 1)
        return cls(n, d, problem.shape[0], density, design.is_sparse, ranked)

    def with_rows(self, rows: float) -> Self:
        """Return the size of some of the rows."""
        return replace(self, rows=min(rows, self.rows))

    def with_features(self, features: float) -> Self:
        """Return the size of some of the features."""
        return replace(self, features=min(features, self.features))

    @property
    def n_params(self) -> float:
        """The number of parameters."""
        return self.outputs * (self.features + 1)

    @property
    def n_stored(self) -> float:
        """The number of stored values."""
        return self.rows * self.features * self.density

    @property
    def one_pass(self) -> float:
        """The cost of a product of X with the parameters."""
        if self.is_sparse:
            return self.n_stored * _PRICES.sparse * (1 + self.outputs / 4)
        return self.n_stored * (_PRICES.read + _PRICES.blas * self.outputs)

    @property
    def evaluation(self) -> float:
        """The cost of the losses and their weights, from the predictions."""
        per_row = (
            _PRICES.evaluation * (2 * self.outputs - 1) + _PRICES.ranking * self.ranked
        )
        return self.rows * per_row + _PRICES.calls / 3

    @property
    def gradient_step(self) -> float:
        """The cost of a step of L-BFGS."""
        recursion = self.n_params * 4 * _PRICES.entry
        return 2 * self.one_pass + 2 * self.evaluation + recursion + _PRICES.calls

    @property
    def arithmetic(self) -> float:
        """The cost of the multiplications that build a Hessian and factorise it."""
        price = _PRICES.sparse if self.is_sparse else _PRICES.blas
        products = self.rows * (self.features * self.density + 1) ** 2 / 2 * price
        return self._n_grams * products + self.n_params**3 / 6 * _PRICES.blas

    @property
    def is_small(self) -> bool:
        """Whether Python's calls, and not the rows, take most of a step's time."""
        return self.hessian < _PRICES.calls

    @property
    def hessian(self) -> float:
        """The whole cost of building a Hessian and factorising it."""
        loading = self._n_grams * (self.rows * _PRICES.row + _PRICES.calls / 10)
        return self.arithmetic + loading + self.n_params**2 * _PRICES.entry

    @property
    def _n_grams(self) -> float:
        return self.outputs * (self.outputs + 1) / 2

    def with_one_output(self) -> Self:
        """Return the size of a model of the same table with a single output."""
        return replace(self, outputs=1)

    @property
    def newton_step(self) -> float:
        """The cost of a step with a Hessian, and a closer line search."""
        return (
            self.hessian + 3 * self.one_pass + 4 * self.evaluation + 2 * _PRICES.calls
        )

    def interior_step(self, n_barriers: float) -> float:
        """Return the cost of a Newton step with this many barriers for each row."""
        return (
            self.newton_step
            + n_barriers * self.rows * _PRICES.barrier
            + 2 * _PRICES.calls
        )

    @property
    def blocks(self) -> float:
        """The cost of a preconditioner with a full matrix for each output."""
        one = self.with_one_output().with_rows(4 * self.features + 2000)
        return self.outputs * (1.5 * one.hessian + self.one_pass / self.outputs)

    def model(self, n_coordinates: int) -> float:
        """Return the cost of building a Hessian in some of the parameters."""
        part = replace(self, outputs=1, features=n_coordinates)
        return min(self.hessian, part.hessian * min(self.outputs, 3))

    @staticmethod
    def of_multiplications(count: float) -> float:
        """Return the cost of multiplications whose speed is limited by memory."""
        return count * _PRICES.read

    @property
    def inverse(self) -> float:
        """The cost of inverting a Gram matrix, with the passes over its entries."""
        return self.features**3 * _PRICES.blas + 10 * self.features**2 * _PRICES.entry

    @property
    def pivots(self) -> float:
        """The cost of the simplex method, in which each pivot passes over X."""
        return min(self.rows, self.features) * self.n_stored * _PRICES.pivot

    @property
    def row_space(self) -> float:
        """The cost of an orthonormal basis of the rows."""
        return self.rows**2 * self.features * _PRICES.qr
