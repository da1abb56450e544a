"""A problem with nearly collinear features, restated in a well-conditioned basis.

A Gram matrix squares the condition number, so beyond about 1e8 it no longer holds the
curvature of the weak directions. It does say which columns the others nearly explain.
Each of those is replaced by its residual, computed from X itself in twice the working
precision. Repeating this is Cholesky QR with reorthogonalisation, in which the
well-conditioned columns, and so the sparsity of X, stay as they are.
"""

from dataclasses import replace
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from ..._utils.sizes import MAX_GRAM_FEATURES
from ..._utils.typing import EPS, Floats, Indices, Mask
from ..convex.costs import Size
from ..convex.linear import LinearProblem
from ..design.base import Design
from .basis import Basis, rebased

# A column is weak if the others explain all but this share of its mean square.
WEAK = 1e-6
# The weak columns are replaced only if some column keeps less than this share.
_COLLINEAR = 1e-9
# With kinks, the rows' curvatures span many orders of magnitude. That worsens the
# Hessian's condition, so columns are replaced sooner.
_COLLINEAR_WITH_KINKS = 1e-6
_HELD = 10 * WEAK  # a ridge of this share of its mean square keeps a column strong
# A round gains at least a factor of 1e5, and float64 has no more than 16 digits.
_MAX_ROUNDS = 5
# The rank threshold of lstsq grows with the number of rows. It is capped here, since a
# larger one would drop directions that a model can still use.
_MAX_RANK_THRESHOLD = 1e-12
_CHEAP_COST = 1.5e8  # so are more, if their Gram matrix takes this few nanoseconds
# A sample of this many rows for each column usually shows that none is collinear.
_ROWS_PER_COLUMN = 20


class Rebasing:
    """A change of basis, and the problem in it."""

    def __init__(
        self, problem: LinearProblem, basis: Basis, null: Mask | None = None
    ) -> None:
        self._basis, self._original = basis, problem
        self._null: tuple[Floats, Floats] | None = None
        if basis.is_identity:
            self.problem = problem
            return
        if null is not None:
            basis = basis._replace(vectors=basis.vectors * ~null[:, None])
        design = rebased(problem.design, basis)
        mean, variance = design.mean_and_variance(problem.risk.mass)
        # The new columns are exact for exact old ones, and inherit their errors.
        inherited = np.zeros(len(mean))
        if problem.inherited is not None:
            inherited = problem.resolution
            inherited[basis.columns] = np.abs(basis.vectors[:, :-1]) @ inherited
        self.problem = replace(
            problem,
            design=design,
            mean=mean,
            variance=variance,
            basis=problem.basis.then(basis),
            inherited=inherited,
            former_squares=problem.term_squares()[: len(mean)],
            redundant=(),
        )

    @classmethod
    def _with_redundant(cls, problem: LinearProblem, basis: Basis, null: Mask) -> Self:
        """Fix one feature of each null direction, and lift to the least norm."""
        self, vectors = cls(problem, basis.without(null)), basis.vectors[null]
        # What such a direction has of the other features is round-off.
        vectors[:, :-1] *= problem.free_features()
        self.problem = replace(self.problem, redundant=tuple(basis.columns[null]))
        sizes = np.sqrt(np.append(problem.mean_squares, 0))
        self._null = np.linalg.pinv(vectors * sizes) * sizes[:, None], vectors
        return self

    @staticmethod
    def may_help(problem: LinearProblem) -> bool:
        """Return False if the penalty alone keeps the problem well conditioned."""
        least = _collinear(problem) * problem.mean_squares
        return not problem.is_boxed and bool((_shrinkage(problem) < least).any())

    @classmethod
    def for_solver(
        cls, problem: LinearProblem, weights: Floats | None = None
    ) -> Self | None:
        """Return a restatement if some columns are collinear under these row weights.

        None stands for the sample weights. Null columns are left as they are.
        """
        if not cls.may_help(problem):
            return None
        features = _examined(problem)
        if weights is None and _sample_has_full_rank(problem, features):
            return None
        whole = weights is None
        weights = problem.risk.mass if weights is None else weights
        basis, null = _decorrelate(problem, features, weights, _collinear(problem))
        if whole and null.any():
            return cls._with_redundant(problem, basis, null)
        return None if null.all() else cls(problem, basis.without(null))

    @classmethod
    def for_bound(
        cls, problem: LinearProblem, features: Indices, weights: Floats
    ) -> Self | None:
        """Return a restatement without weak features, in which null ones are 0."""
        basis, null = _decorrelate(problem, features, weights, WEAK)
        return None if basis.is_identity else cls(problem, basis, null)

    def project(self, params: Floats) -> Floats:
        """Convert the original problem's parameters."""
        return self._basis.project(params)

    def lift(self, params: Floats) -> Floats:
        """Convert parameters back. What is within round-off of a kink is at it."""
        basis, lifted, problem = self._basis, self._basis.lift(params), self._original
        if self._null is not None:
            lifted = lifted - lifted @ self._null[0] @ self._null[1]
        penalty, coef = problem.penalty, lifted[:, :-1]
        if not (penalty.has_kinks and problem.basis.is_identity):
            return lifted
        sizes = basis._replace(vectors=np.abs(basis.vectors)).lift(np.abs(params))
        pins = np.full(problem.terms(lifted).shape, np.nan)
        for kink in np.where(np.atleast_1d(penalty.lassos), 0, np.inf), *penalty.ends:
            kink = np.broadcast_to(kink, pins.shape)[:, : coef.shape[1]]
            is_near = np.abs(coef - kink) <= 8 * EPS * sizes[:, :-1]
            pins[:, : coef.shape[1]][is_near] = kink[is_near]
        return problem.within_limits(lifted, pins)


def _shrinkage(problem: LinearProblem) -> Floats:
    """Return the ridge that would shrink each coefficient about as the penalty does."""
    penalty, slope = problem.penalty, 0.0
    if penalty.sparsifies:
        raw = np.tile(problem.cold_start()[:, -1], (len(problem.targets), 1))
        gradients = problem.loss._evaluate(problem.targets, raw)[1]
        slope = problem.mean_square_slope(gradients)
    shrinkage = penalty.ridges + (penalty.lassos**2 / slope if slope else 0.0)
    d = problem.design.shape[1]
    # Without a ridge, it is the limits that determine such a coefficient. They act on
    # each feature by itself, so decorrelating would only make them ill conditioned.
    held = penalty.limited(d) & (penalty.of_features(penalty.ridges, d) == 0)
    return penalty.of_features(shrinkage, d) + held * _HELD * problem.mean_squares


def _penalty_gram(basis: Basis, shrinkage: Floats) -> Floats:
    return basis.gram(np.append(shrinkage, 0))


def _collinear(problem: LinearProblem) -> float:
    # With about as many features as rows, some are weak by chance.
    narrow = 2 * problem.design.shape[1] <= problem.risk.n_active
    return _COLLINEAR_WITH_KINKS if problem.has_kinks and narrow else _COLLINEAR


def _examined(problem: LinearProblem) -> Indices:
    """Return all features if that is affordable, else the dominant ones."""
    n, d = problem.design.shape
    cost = Size.of(problem).with_one_output().arithmetic
    affordable = d <= MAX_GRAM_FEATURES or cost <= _CHEAP_COST
    # Most directions of a wide matrix are null, and its row space deals with those.
    if affordable and d <= max(2 * n, 200):
        return np.arange(d)
    return problem.essential_features()


def _sample_has_full_rank(problem: LinearProblem, features: Indices) -> bool:
    """Return whether a sample of the rows already shows that none is collinear."""
    mass, size = problem.risk.mass, _ROWS_PER_COLUMN * (len(features) + 1)
    rows = np.arange(0, len(mass), max(len(mass) // size, 1))
    if len(rows) == len(mass) or not mass[rows].any():
        return False
    sample = replace(problem, design=problem.design.take(rows)).select(features)
    shrinkage = _shrinkage(problem)[features]
    squares = problem.mean_squares[features] + shrinkage
    gram = sample.design.gram(mass[rows]) + _penalty_gram(sample.basis, shrinkage)
    return _residuals(gram, squares, _collinear(problem)).is_identity


def _decorrelate(
    problem: LinearProblem, features: Indices, weights: Floats, threshold: float
) -> tuple[Basis, Mask]:
    """Return a basis in which none of the features is weak, and its null columns."""
    block, free = problem.select(features), problem.free_features()[features]
    basis, design = Basis.identity(len(features) + 1), block.design
    null = np.zeros(len(features) + 1, bool)
    residuals, shrinkage = basis, _shrinkage(problem)[features]
    for _ in range(_MAX_ROUNDS):
        penalty = _penalty_gram(block.basis.then(basis), shrinkage)
        gram = design.gram(weights) + penalty
        if free.any() and not basis.is_identity:
            null[basis.columns] |= _are_null(block, basis, design, weights, free)
            gram[null] = gram[:, null] = 0
        # The newest columns may be mere round-off in the span of the others, which must
        # not displace those as pivots. So they count as smaller, and come last.
        squares, weak = gram.diagonal()[:-1].copy(), WEAK
        if not residuals.is_identity:
            squares[residuals.columns] /= WEAK
            threshold = weak = WEAK / 10
        residuals = _residuals(gram, squares, threshold, weak)
        if residuals.is_identity:
            break
        basis = basis.then(residuals)
        design = rebased(block.design, basis)
    vectors = np.zeros((len(basis.columns), problem.shape[1]))
    vectors[:, np.append(features, -1)] = basis.vectors
    return Basis(features[basis.columns], vectors), null[basis.columns]


def _are_null(
    problem: LinearProblem, basis: Basis, design: Design, weights: Floats, free: Mask
) -> Mask:
    """Return which new columns fall below the rank threshold of ``lstsq``.

    Rank does not depend on the weights, so each row that matters counts alike. A
    null column draws only on features that are ``free`` of penalty and limits.
    """
    alike = np.minimum(weights / (EPS * weights.max()), 1)
    terms = np.append(problem.design.moments(alike)[1], 0)
    threshold = min(EPS * max(*design.shape, 8), _MAX_RANK_THRESHOLD)
    noise = threshold**2 * basis.gram_diagonal(terms)[basis.columns]
    seen = np.where(terms > 0, terms, 1) * np.append(~free, False)
    squares = design.moments(alike)[1] + basis.gram_diagonal(seen)[:-1]
    return squares[basis.columns] <= noise


def _residuals(
    gram: Floats, squares: Floats, threshold: float, weak: float = WEAK
) -> Basis:
    """Regress each weak column on the intercept and the others, by pivoted Cholesky.

    The basis is the identity unless some column keeps less than ``threshold`` of its
    entry in ``squares``. All that keep less than ``weak`` are then replaced.
    """
    live = np.flatnonzero(squares > 0)
    if len(live) == 0:
        return Basis.identity(len(gram))
    means = gram[-1, live] / (gram[-1, -1] or 1)
    scale = 1 / np.sqrt(squares[live])
    scaled = gram[np.ix_(live, live)] - np.outer(means, gram[-1, live])
    scaled *= np.outer(scale, scale)
    factor, order, rank, status = dpstrf(scaled, tol=threshold)
    if status < 0:
        raise np.linalg.LinAlgError(f"LAPACK's dpstrf rejects its argument {-status}.")
    # LAPACK takes the first pivot without comparing it with the tolerance.
    pivots = factor.diagonal()[:rank] ** 2
    if np.count_nonzero(pivots > threshold) == len(live):
        return Basis.identity(len(gram))
    rank = np.count_nonzero(pivots > weak)
    kept, replaced = order[:rank] - 1, order[rank:] - 1
    vectors = np.zeros((len(replaced), len(gram)))
    if rank:
        shares = solve_triangular(factor[:rank, :rank], factor[:rank, rank:]).T
        vectors[:, live[kept]] = -shares * scale[kept] / scale[replaced, None]
    vectors[np.arange(len(replaced)), live[replaced]] = 1
    vectors[:, -1] = -vectors[:, live] @ means
    return Basis(live[replaced], vectors)
