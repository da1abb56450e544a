"""Least squares under many penalties at once, which share each pass over X.

Each fit minimises a quadratic model of the risk plus its exact penalty. The model's
matrix starts as a multiple of the plain Gram matrix, and learns from the gradients by
the BFGS update. So a fit needs only gradients, and those of a whole batch of fits are
two matrix products. The same Gram matrix proves them: see :mod:`.plain_gram`.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._problem.convex.certificate import Bound
from ..._problem.convex.linear import LinearProblem
from ..._problem.convex.plain_gram import PlainGram
from ..._problem.convex.sparse_model import SparseModel
from ..._problem.penalties.base import Penalty
from ..._utils.threads import in_threads, thread_count
from ..._utils.typing import Floats, Indices
from .._monitor import Monitor, Result, Settings, Start
from .plan import Method

# The residuals and the matrices of a batch hold at most this many values in all.
_BATCH_VALUES = 2**22
_MAX_SWEEPS = 40  # the default limit
# A fit whose gap fails to halve in this many sweeps in a row is left to other methods.
_MAX_STALLS = 3
_N_PROBES = 2000  # the rows from which the risk's first scale is estimated
# One fit in this many is an anchor, which goes first. More would cost sweeps of their
# own, and fewer would predict the others less well.
_ANCHOR_SPACING = 7
# A tight proof needs a model's exact minimiser. So its gradient is brought down to this
# share of that at 0.
_ACCURACY = 1e-13


def fit_together(
    problem: LinearProblem,
    penalties: Sequence[Penalty],
    start: Start | None,
    settings: Settings,
) -> Iterator[Result]:
    """Yield the fit under each penalty. One that is not proven is left to others."""
    gram, (n, d) = problem.shared(PlainGram), problem.design.shape
    scale = _first_scale(problem)
    params = problem.within_limits(np.zeros(problem.shape))
    start = start and Start(problem.within_limits(start.params))
    plain = _Quadratic(scale * gram.matrix, -scale * gram.cross)

    def begin(index: int, model: _Quadratic, near: Floats) -> _Fit:
        penalty = penalties[index]
        first = model.minimizer(penalty, near) if start is None else start.params
        fit = _Fit(replace(problem, penalty=penalty), model.matrix, first, settings)
        fit.may_stop = start is None
        # The plain mean needs no sweep, unless round-off in the Gram matrix spoils it.
        if problem.risk.is_mean and (found := gram.mean_loss(first)):
            fit.risk, fit.ratios, fit.weights = found[0], (1, 1), problem.risk.mass
            fit.advance(found[1], gram, from_gram=True)
        return fit

    def finish(fits: Iterable[_Fit]) -> None:
        while fits := [fit for fit in fits if not fit.done]:
            _sweep(problem, fits, keeps_weights=len(penalties) == 1)

    n_batches = min(len(penalties) * (n + d**2) // _BATCH_VALUES + 1, len(penalties))
    for batch in np.array_split(np.arange(len(penalties)), n_batches):
        # A few anchors go first. Between two of them, their models are so close to the
        # risk that most other fits are proven by their first sweep.
        anchors = np.union1d(batch[::_ANCHOR_SPACING], batch[-1]).tolist()
        fits: dict[int, _Fit] = {}
        for index in anchors:
            fits[index] = begin(index, plain, params)
            params = fits[index].trial
        finish(fits.values())
        for left, right in pairwise(anchors):
            ends = fits[left].model(), fits[right].model()
            for index in range(left + 1, right):
                share = (index - left) / (right - left)
                blend = (
                    (1 - share) * a + share * b for a, b in zip(*ends, strict=True)
                )
                fits[index] = begin(index, _Quadratic(*blend), fits[index - 1].trial)
        finish(fits.values())
        yield from (fits.pop(index).result() for index in batch)


class _Quadratic(NamedTuple):
    """A model of the risk, by its Hessian and its gradient at 0."""

    matrix: Floats
    slopes: Floats

    def minimizer(self, penalty: Penalty, near: Floats) -> Floats:
        """Return the penalised minimiser, whose signs are mostly those of ``near``."""
        model = SparseModel(np.arange(len(self.matrix)), self.matrix)
        gradient = self.slopes + near @ self.matrix
        enough = _ACCURACY * np.abs(self.slopes).max()
        goal, _ = model.minimizer(penalty, near, gradient, enough, 0, solves_first=True)
        return goal


def _first_scale(problem: LinearProblem) -> float:
    """Return about the risk over the mean loss, which changes little with the model."""
    rows = np.flatnonzero(problem.risk.mass)
    rows = rows[:: len(rows) // _N_PROBES + 1]
    risk = problem.risk.on(problem.risk.mass[rows])
    losses = problem.targets[rows] ** 2 / 2
    mean = risk.mass @ losses
    return float(risk.weigh(losses).weights @ losses / mean) if mean else 1.0


def _sweep(problem: LinearProblem, fits: list["_Fit"], keeps_weights: bool) -> None:
    """Evaluate each fit's trial model, in two passes over X for them all."""
    design, risk = problem.design, problem.risk
    pulls = np.ascontiguousarray(
        design.matmul(np.vstack([fit.trial for fit in fits])).T
    )
    idle = np.flatnonzero(risk.mass == 0)
    active = risk.mass > 0 if len(idle) else slice(None)
    masses = risk.mass[active]

    def weigh(share: Indices) -> Floats | float:
        """Turn predictions into residuals times their risk weights, in place.

        If the spectrum has no least density, return each row's least weight.
        """
        floor: Floats | float = np.inf
        for fit, errors in ((fits[i], pulls[i]) for i in share):
            errors -= problem.targets
            errors[idle] = 0
            losses = np.square(errors)
            losses /= 2
            weights = risk.weigh(losses).weights
            ratios = weights[active] / masses
            fit.risk = risk.value_at(losses, weights)
            fit.ratios = ratios.min(), ratios.max()
            fit.weights = weights if keeps_weights else np.empty(0)
            errors *= weights
            if not risk.least_density:
                floor = np.minimum(floor, weights)
        return floor

    n_threads = min(thread_count(pulls.size), len(fits))
    floors = in_threads(weigh, np.array_split(np.arange(len(fits)), n_threads))
    gram = problem.shared(PlainGram)
    if not risk.least_density and (floor := np.min(floors, axis=0)).any():
        # Each fit's weights are at least these, which add up to `floor.sum()`.
        gram = gram.under(design, floor / floor.sum())
        for fit in fits:
            fit.ratios = floor.sum(), fit.ratios[1]
    pulls = np.ascontiguousarray(pulls.T)
    gradients = design.rmatmul(np.sign(risk.mass), pulls)
    for fit, gradient in zip(fits, gradients, strict=True):
        fit.advance(gradient[None], gram)


class _Fit(Monitor):
    """One penalty's fit. A sweep evaluates its ``trial``, and sets the next three."""

    risk: float
    ratios: tuple[float, float]  # the least and the greatest risk weight over its mass
    weights: Floats
    # A given start may meet `tol` and yet know nothing of this problem, so it is left.
    may_stop: bool
    _gradient: Floats  # of the risk, at the best model so far

    def __init__(
        self,
        problem: LinearProblem,
        matrix: Floats,
        params: Floats,
        settings: Settings,
    ) -> None:
        super().__init__(settings, _MAX_SWEEPS, problem.floor, convex=True)
        is_proximal = problem.penalty.has_kinks
        self.method = Method.PROXIMAL_NEWTON if is_proximal else Method.NEWTON
        self._problem, self._matrix, self.trial = problem, matrix, params
        self._n_stalls = 0

    @property
    def done(self) -> bool:
        return super().done or self._n_stalls >= _MAX_STALLS

    def model(self) -> _Quadratic:
        """Return the model of the risk around the best point so far."""
        return _Quadratic(self._matrix, self._gradient - self.params @ self._matrix)

    def advance(
        self, gradient: Floats, gram: PlainGram, from_gram: bool = False
    ) -> None:
        """Bound the optimum from the trial, whose risk has this gradient, and step."""
        problem, params, old_gap = self._problem, self.trial, self.gap
        objective = self.risk + problem.penalty_at(params)
        if self.n_iter:
            self._learn((params - self.params)[0], (gradient - self._gradient)[0])
        if objective <= self.objective or not self.n_iter:
            self.offer(params, objective, force=True)
            self._gradient, self.resume = gradient, Start(params)
        # After a rise, it steps again from the better model, with the updated matrix.
        model = self.model()
        self.trial = model.minimizer(problem.penalty, self.params)
        pull = model.slopes + self.trial @ model.matrix - gradient
        gap = gram.gap(
            problem, params[0], gradient[0], pull[0], self.ratios, objective, from_gram
        )
        self.offer_bound(Bound(objective - gap, objective - gap, self.weights))
        self.converged, self.may_stop = self.certified and self.may_stop, True
        self.passes += 1
        self.record(params, objective)
        self._n_stalls = 0 if self.gap < old_gap / 2 else self._n_stalls + 1

    def _learn(self, step: Floats, change: Floats) -> None:
        """Make the model's matrix agree with the gradient's change over a step."""
        modelled = self._matrix @ step
        expected, found = step @ modelled, step @ change
        if not (expected > 0 and found > 0):
            return
        # The first step also sets the scale in all other directions.
        scale = found / expected if self.n_iter == 1 else 1.0
        pair = np.array([change / np.sqrt(found), modelled * np.sqrt(scale / expected)])
        self._matrix = scale * self._matrix + pair.T * [1, -1] @ pair
