"""Bounds and linear constraints on the coefficients.

Both are limits on *terms*. The terms are the coefficients themselves, followed by one
weighted sum of them for each constraint. Only a model with one output has constraints.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.linalg import lstsq
from scipy.optimize import LinearConstraint, milp
from scipy.sparse.linalg import splu

from ..._utils.typing import EPS, Floats, Indices, Mask, MatrixLike

# A constraint holds if it is off by at most this share of the size of its summands.
_TOLERANCE = 1e-12
# A repair that needs more rounds has started too far away.
_MAX_ROUNDS = 50
# A linear program gains about seven digits, so float64 needs no more than this many.
_MAX_PROGRAMS = 4
# A repair also gives up after this many rounds that pin no new term, since the pins
# then contradict each other.
_MAX_REFINEMENTS = 2
# A coefficient that a repair leaves at this share of its largest move is round-off.
_CANCELLED = 64 * EPS
# A sparse value, and a call to a sparse matrix, cost as much as this many dense values.
_SPARSE_PRICE, _SPARSE_CALL = 20, 10_000


@dataclass(frozen=True)
class Limits:
    """``lower <= terms(coef) <= upper``, where an infinite limit is an open end."""

    lower: Floats  # shape (n_outputs, n_features + n_constraints)
    upper: Floats
    matrix: Floats  # of the constraints, with shape (n_constraints, n_features)
    inside: Floats  # some coefficients that meet all limits

    @classmethod
    def if_feasible(cls, lower: Floats, upper: Floats, matrix: Floats) -> Self | None:
        """Return the limits, or None if no coefficients meet them all."""
        d = matrix.shape[1]
        self = cls(lower, upper, matrix, np.zeros((len(lower), d)))
        near: Floats | None = self.inside
        for _ in range(_MAX_PROGRAMS):
            if near is None:
                break
            if (inside := self._repaired(near, None, self._sizes)) is not None:
                return replace(self, inside=inside)
            near = self._optimum(np.zeros(d), near)
        return None

    @cached_property
    def operator(self) -> MatrixLike:
        """The matrix in the form that multiplies fastest."""
        A = self.matrix
        is_sparse = _SPARSE_PRICE * np.count_nonzero(A) + _SPARSE_CALL < A.size
        return sparse.csr_array(A) if is_sparse else A

    @cached_property
    def _sizes(self) -> Floats:
        """The units that make the constraints' columns alike."""
        sizes = np.abs(self.matrix).max(axis=0, initial=0)
        return np.where(sizes > 0, sizes, 1)

    def _optimum(self, costs: Floats, near: Floats) -> Floats | None:
        """Return the feasible coefficients of least cost, if there are any.

        The linear program's tolerance is absolute, so it seeks the move from ``near``,
        in units of the most that ``near`` misses a limit by. Each call gains digits.
        """
        sizes = self._sizes
        d, matrix = len(sizes), self.matrix / sizes
        lengths = np.abs(matrix).max(axis=1, initial=0)
        ends = np.vstack([self.lower, self.upper]) - self.terms(near)
        slack = _TOLERANCE / 2 * np.abs(self.matrix) @ np.abs(near[0])
        ends[:, d:] += -slack, slack
        ends *= np.append(sizes, 1 / lengths)
        unit = np.abs(np.clip(0, *ends)).max() or 1
        ends /= unit
        rows = LinearConstraint(
            sparse.csr_array(matrix / lengths[:, None]), *ends[:, d:]
        )
        found = milp(costs, bounds=tuple(ends[:, :d]), constraints=rows).x
        return None if found is None else near + found * unit / sizes

    def corner(self, costs: Floats) -> Floats:
        """Return the coefficients of least cost, to about seven digits."""
        scaled = costs / self._sizes
        found = self._optimum(scaled / (np.abs(scaled).max() or 1), 0 * self.inside)
        return (self.inside if found is None else found)[0]

    def ranges(self) -> Floats:
        """Return the least and the greatest value that each coefficient can have."""
        d = self.matrix.shape[1]
        ends = np.array([self.lower[:, :d], self.upper[:, :d]])
        for j in np.flatnonzero(self.matrix.any(axis=0)).tolist():
            for end, sign in zip(ends, (1, -1), strict=True):
                costs = sign * np.eye(1, d, j)[0]
                found = self._optimum(costs, 0 * self.inside)
                end[0, j] = end[0, j] if found is None else found[0, j]
        return ends

    @cached_property
    def tightened(self) -> Self:
        """The same limits, with the ends that each constraint and the bounds imply.

        Weights that are not negative and sum to 1, for one, are at most 1.
        """
        A, d = self.matrix, self.matrix.shape[1]
        if not len(A):
            return self
        ends = np.vstack([self.lower, self.upper])
        with np.errstate(invalid="ignore", divide="ignore"):
            summands = np.sort(np.where(A != 0, A * ends[:, None, :d], 0), axis=0)
            is_open = np.isinf(summands)
            finite = np.where(is_open, 0, summands)
            # What the other summands leave for each one, from above and from below.
            rooms = ends[::-1, d:, None] - finite.sum(axis=2, keepdims=True) + finite
            outward = np.array([1, -1])[:, None, None]
            sizes = np.abs(finite).sum(axis=2, keepdims=True) + np.abs(rooms)
            rooms += outward * _TOLERANCE * sizes
            has_open_others = is_open.sum(axis=2, keepdims=True) > is_open
            rooms = np.where(has_open_others, outward * np.inf, rooms)
            implied = np.where(A != 0, np.sort(rooms / A, axis=0), -outward * np.inf)
        ends[0, :d] = np.maximum(ends[0, :d], implied[0].max(axis=0))
        ends[1, :d] = np.minimum(ends[1, :d], implied[1].min(axis=0))
        return replace(self, lower=ends[:1], upper=ends[1:])

    @cached_property
    def are_bounded(self) -> bool:
        """Whether every coefficient is known to lie between two finite ends."""
        tight, d = self.tightened, self.matrix.shape[1]
        return bool(np.isfinite(tight.upper - tight.lower)[:, :d].all())

    @property
    def has_end(self) -> Mask:
        """Which terms have a limit."""
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    @property
    def signs(self) -> Floats:
        """The sign that each term's limits leave it, or 0 if they leave both."""
        return np.where(self.lower >= 0, 1.0, np.where(self.upper <= 0, -1.0, 0.0))

    def terms(self, coef: Floats) -> Floats:
        """Return the coefficients, followed by the constraints' sums."""
        return (
            np.append(coef, self.operator @ coef[0])[None] if len(self.matrix) else coef
        )

    def clip(self, coef: Floats) -> Floats:
        """Return the nearest coefficients within the bounds."""
        d = coef.shape[1]
        return coef.clip(self.lower[:, :d], self.upper[:, :d])

    def select(self, features: Indices) -> Self:
        """Return the bounds of some features, without any constraint."""
        lower, upper, inside = (
            a[:, features] for a in (self.lower, self.upper, self.inside)
        )
        return type(self)(lower, upper, np.empty((0, len(features))), inside)

    def holding(self, features: Mask) -> Self:
        """Return the limits that also hold these features at ``inside``."""
        lower = self.lower.copy()
        upper = self.upper.copy()
        columns = features.nonzero()[0]
        lower[:, columns] = upper[:, columns] = self.inside[:, columns]
        return replace(self, lower=lower, upper=upper)

    def nearby(self, coef: Floats, pins: Floats | None, spreads: Floats) -> Floats:
        """Return coefficients that meet the limits, near these if that is easy.

        Each term is also set to its entry in ``pins``, unless that is NaN. A move
        counts by the ``spreads`` of the features, so as to change predictions little.
        """
        found = self._repaired(coef, pins, spreads)
        if found is None and pins is not None:
            found = self._repaired(coef, None, spreads)
        return self.inside if found is None else found

    def _repaired(
        self, coef: Floats, pins: Floats | None, spreads: Floats
    ) -> Floats | None:
        """Pin each term that is beyond a limit, move the others least, and repeat."""
        d = coef.shape[1]
        if not len(self.matrix):
            return self.clip(coef if pins is None else pinned(coef, pins))
        lower, upper, x = self.lower[0], self.upper[0], coef[0]
        pins = np.full(len(lower), np.nan) if pins is None else pins[0]
        n_loose = n_refinements = 0
        for _ in range(_MAX_ROUNDS):
            goals = pinned(x, pins[:d]).clip(lower[:d], upper[:d])
            fixed, x = np.where(goals != x, goals, pins[:d]), goals
            sums, sizes = self.operator @ x, abs(self.operator) @ np.abs(x)
            goals = pinned(sums, pins[d:]).clip(lower[d:], upper[d:])
            is_off = np.abs(goals - sums) > _TOLERANCE * sizes
            if not is_off.any():
                return x[None]
            pins = np.append(fixed, np.where(is_off, goals, pins[d:]))
            n_refinements = (n_refinements + 1) * (np.isnan(pins).sum() == n_loose)
            n_loose = np.isnan(pins).sum()
            free, held = np.isnan(fixed), ~np.isnan(pins[d:])
            rows = self.operator[held][:, free] * (1 / spreads[free])
            move = _least_move(rows, (goals - sums)[held])
            if n_refinements > _MAX_REFINEMENTS:
                break
            moved = x[free] + move / spreads[free]
            round_off = _CANCELLED * np.abs(move).max(initial=0)
            x[free] = np.where(np.abs(moved) * spreads[free] <= round_off, 0, moved)
        return None


def pinned(values: Floats, pins: Floats) -> Floats:
    """Return the pins, with the values wherever those are NaN."""
    return np.where(np.isnan(pins), values, pins)


def _least_move(rows: MatrixLike, shortfalls: Floats) -> Floats:
    """Return the shortest solution of equations that may be redundant."""
    if not rows.size:
        return np.zeros(rows.shape[1])
    if sparse.issparse(rows):
        return _least_sparse_move(sparse.csr_array(rows), shortfalls)
    lengths = np.abs(rows).max(axis=1)
    lengths[lengths == 0] = 1
    system = rows / lengths[:, None], shortfalls / lengths
    return lstsq(*system, _TOLERANCE, check_finite=False, lapack_driver="gelsy")[0]


def _least_sparse_move(rows: sparse.csr_array, shortfalls: Floats) -> Floats:
    """Solve the normal equations with a trace of damping, and refine that away."""
    gram = rows @ rows.T
    damping = np.where(gram.diagonal() > 0, _TOLERANCE * gram.diagonal(), 1)
    factor = splu((gram + sparse.diags_array(damping)).tocsc())
    move = np.zeros(rows.shape[1])
    for _ in range(1 + _MAX_REFINEMENTS):
        move += rows.T @ factor.solve(shortfalls - rows @ move)
    return move
