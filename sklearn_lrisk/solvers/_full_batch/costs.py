"""What the methods are expected to cost, in nanoseconds on one core.

Only ratios matter, and a factor of 2 does no harm, since the plan hands over from a
method that overspends. The threads play no part, so neither do they in a result.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from ..._problem.linear import LinearProblem


class _Prices(NamedTuple):
    read: float = 0.5  # a dense value, in a pass over X
    blas: float = 0.05  # a multiplication in a large matrix product
    sparse: float = 1.0  # one with a sparse value
    row: float = 80.0  # weighing and loading one, for a Gram matrix
    entry: float = 10.0  # the passes over an entry of a Hessian
    evaluation: float = 12.0  # of the loss of one row and output, with its temporaries
    ranking: float = 30.0  # of one unit
    barrier: float = 200.0  # on one row or unit, over a whole step
    qr: float = 0.25  # a multiplication in a pivoted QR decomposition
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
    ranked: float  # the units to sort, for each row

    @classmethod
    def of(cls, problem: LinearProblem) -> Self:
        """Measure a problem."""
        design, risk, (n, d) = problem.design, problem.risk, problem.design.shape
        ranked = 0.0 if risk.is_mean else risk.units.n_active / n
        density = design.n_stored / (n * d)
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
        """A product of X with the parameters."""
        if self.is_sparse:
            return self.n_stored * _PRICES.sparse * (1 + self.outputs / 4)
        return self.n_stored * (_PRICES.read + _PRICES.blas * self.outputs)

    @property
    def evaluation(self) -> float:
        """The losses and their weights, from the predictions."""
        per_row = (
            _PRICES.evaluation * (2 * self.outputs - 1) + _PRICES.ranking * self.ranked
        )
        return self.rows * per_row + _PRICES.calls / 3

    @property
    def gradient_step(self) -> float:
        """A step of L-BFGS."""
        recursion = self.n_params * 4 * _PRICES.entry
        return 2 * self.one_pass + 2 * self.evaluation + recursion + _PRICES.calls

    @property
    def hessian(self) -> float:
        """Building a Hessian and factorising it."""
        pairs = self.outputs * (self.outputs + 1) / 2
        price = _PRICES.sparse if self.is_sparse else _PRICES.blas
        products = self.rows * (self.features * self.density + 1) ** 2 / 2 * price
        gram = products + self.rows * _PRICES.row + _PRICES.calls / 10
        entries = self.n_params**2 * (_PRICES.entry + self.n_params / 6 * _PRICES.blas)
        return pairs * gram + entries

    @property
    def newton_step(self) -> float:
        """A step with a Hessian, and a closer line search."""
        return (
            self.hessian + 3 * self.one_pass + 4 * self.evaluation + 2 * _PRICES.calls
        )

    def interior_step(self, n_barriers: float) -> float:
        """A step with a Hessian, and this many barriers for each row."""
        return (
            self.newton_step
            + n_barriers * self.rows * _PRICES.barrier
            + 2 * _PRICES.calls
        )

    @property
    def blocks(self) -> float:
        """A preconditioner with a full matrix for each output, from few of the rows."""
        one = replace(self, outputs=1).with_rows(4 * self.features + 2000)
        return self.outputs * (1.5 * one.hessian + self.one_pass / self.outputs)

    def model(self, n_coordinates: int) -> float:
        """A Hessian in some of the parameters, without its factor."""
        part = replace(self, outputs=1, features=n_coordinates)
        return min(self.hessian, part.hessian * min(self.outputs, 3))

    @staticmethod
    def of_multiplications(count: float) -> float:
        """So many, in operations that memory holds up."""
        return count * _PRICES.read

    @property
    def row_space(self) -> float:
        """An orthonormal basis of the rows."""
        return self.rows**2 * self.features * _PRICES.qr
