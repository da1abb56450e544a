"""The one place that chooses how a convex problem is solved.

It compares estimated costs: steps times the work of a step. How many steps a
first-order method needs depends on the conditioning, which is not known beforehand. So
the cheap method goes first. Once it has spent about what a method with a Hessian would
cost, it hands its model over to that one. A wrong guess then costs a factor of 2 at
most. A first-order method that is expected to lose is not tried at all, although on
easy data it might have won.
"""

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from ..._problem.costs import Size
from ..._problem.linear import LinearProblem
from ..._problem.plain_gram import PlainGram
from ..._problem.row_space import RowSpace
from ..._utils.memory import available_bytes


class Method(Enum):
    """What can run in a stage. The last two run another method on a part of X."""

    LBFGS = "L-BFGS"
    NEWTON = "Newton"
    INTERIOR_POINT = "interior point"
    PROXIMAL_NEWTON = "proximal Newton"
    GRAM = "gradients with the plain Gram matrix"
    ROW_SETS = "sets of rows"
    FEATURE_SETS = "sets of features"


REDUCTIONS = frozenset({Method.ROW_SETS, Method.FEATURE_SETS})


class _Estimates(NamedTuple):
    newton_steps: float = 7.0  # on a smooth problem
    interior_steps: float = 17.0  # on any problem
    lbfgs_steps: float = 20.0  # on a smooth problem that is well conditioned
    # If kinks slow Newton's method by a factor, they slow L-BFGS by this power of it.
    lbfgs_power: float = 1.35
    # The method of multipliers finds the losses or coefficients that sit at a kink a
    # few at a time. Its steps grow by this multiple of the root of their share.
    ties: float = 20.0
    patience: float = 0.7  # a cheap method may spend this share of the next one's cost
    support: float = 30.0  # the number of features in proximal Newton's first model
    rounds: float = 3.0  # the number of working sets that a fit goes through
    # Shared passes take this many more sweeps each time that the spectrum's least
    # density falls by a factor of e.
    sweeps: float = 3.0
    unnoticed: float = 3e7  # a fit that takes fewer nanoseconds needs no speeding up
    sample_share: float = 1 / 8  # a fit of this share of the rows can serve as a start
    least_sample: float = 30.0  # that needs at least this many rows for each parameter
    # Beyond this many rows for each parameter, a larger sample gains no more.
    ample_sample: float = 400.0
    max_values: float = 1e7  # a sample is a copy, so it holds at most this many values
    max_share: float = 0.25  # a tail with more of the rows is not worth a working set
    n_matrices: int = 8  # solving with a Hessian takes this many matrices of its size


_ESTIMATES = _Estimates()


class Stage(NamedTuple):
    """One method's turn in a plan."""

    method: Method
    cost: float
    in_row_space: bool = False
    budget: float = np.inf  # what it may spend before the next stage takes over

    def __str__(self) -> str:
        where = " in the span of the rows" * self.in_row_space
        return (
            self.method.value + where + " while it is cheaper" * (self.budget < np.inf)
        )


@dataclass(frozen=True)
class Plan:
    """The stages. Each runs only if the one before has not proven its model."""

    stages: tuple[Stage, ...]
    n_sampled: int = 0  # the rows whose fit is the start

    @property
    def cost(self) -> float:
        """The expected cost."""
        return _cost(self.stages)

    def __str__(self) -> str:
        start = f"a start from {self.n_sampled} rows, " if self.n_sampled else ""
        return f"Plan: {start}" + ", then ".join(map(str, self.stages))


def make_plan(problem: LinearProblem, methods: Collection[Method], warm: bool) -> Plan:
    """Return the cheapest plan with these methods. ``warm`` says there is a start."""
    size = Size.of(problem)
    plan = _plan(problem, size, methods, warm)
    if (
        warm
        or problem.loss._signed
        or plan.stages[0].method is Method.GRAM
        or not (n_sampled := _sample_size(problem, size))
    ):
        return plan
    sampling = _plan(problem, size.with_rows(n_sampled), methods, False).cost
    near = _plan(problem, size, methods, True)
    if sampling / 2 + near.cost < plan.cost:
        return Plan(near.stages, n_sampled)
    return plan


def refits_with_hessians(problem: LinearProblem, n_steps: int) -> bool:
    """Return whether a Newton step costs less than so many of L-BFGS."""
    size = Size.of(problem)
    return (
        fits_in_memory(size.n_params)
        and size.newton_step <= n_steps * size.gradient_step
    )


def gram_pays(problem: LinearProblem, n_fits: int, other_cost: float) -> bool:
    """Return whether shared passes beat ``n_fits`` fits of ``other_cost`` each.

    A small table's single fit is left to Newton's method. For next to nothing, that
    also gives coefficients that are accurate far beyond ``tol``.
    """
    return (
        PlainGram.suits(problem)
        and fits_in_memory(problem.n_params)
        and max(_gram_cost(problem, n_fits), _ESTIMATES.unnoticed) < n_fits * other_cost
    )


def _gram_cost(problem: LinearProblem, n_fits: int) -> float:
    """Return the cost of ``n_fits`` fits that share their passes over X."""
    size, density = Size.of(problem), problem.risk.least_density
    gram, sweep = size.hessian + size.eigenvalues, 2 * size.one_pass
    if not density:
        # Each sweep then builds a Gram matrix, which gains nothing unless fits share
        # it. The sweeps needed go by the mean density over the lowest quarter. A
        # superquantile has none there, and its tied losses stall the sweeps.
        density, sweep = 4 * problem.risk.sigma(4)[0], sweep + gram
        if n_fits == 1 or not density:
            return np.inf
    n_sweeps = 1 + _ESTIMATES.sweeps * np.log(1 / min(density, 1))
    each = size.evaluation + size.with_rows(0).hessian
    setup = 0.0 if problem.has_shared(PlainGram) else gram
    return float(setup + n_sweeps * (sweep + n_fits * each))


def check_memory(problem: LinearProblem) -> None:
    """Raise a ValueError unless the problem's Hessian fits in memory."""
    if not fits_in_memory(problem.n_params):
        raise ValueError(
            f"This solver needs a Hessian of {problem.n_params} x {problem.n_params}, "
            f"and {_bytes(problem.n_params) / 2**30:.1f} GiB to solve with it, where "
            f"{available_bytes() / 2**30:.1f} GiB are available. Use solver='lbfgs' "
            "(LBFGS) or 'auto'."
        )


def _plan(
    problem: LinearProblem, size: Size, methods: Collection[Method], warm: bool
) -> Plan:
    stages = _on_whole(problem, size, methods, warm)
    loss = problem.loss
    penalty = problem.penalty
    # Under a signed loss, a part of the problem may have no lower bound.
    for parts in () if loss._signed else (_on_rows, _on_features):
        stage = parts(problem, size, methods, warm)
        if stage and (not stages or stage.cost < _cost(stages)):
            # A proof on a set of rows can fail, so a stage on all rows follows it.
            stages = [stage, *stages[-1:] * (stage.method is Method.ROW_SETS)]
    if not stages:
        check_memory(problem)
    by_coordinate = penalty.has_kinks and not penalty.has_constraints
    is_curved = not (loss._has_kinks or loss._signed)
    if Method.PROXIMAL_NEWTON in methods and by_coordinate and is_curved:
        # It replaces any other cheap stage, since it works on the used features alone.
        chain = _handing_over(_proximal_newton(problem, size, warm), stages[-1:])
        stages = chain if chain[0].method is Method.PROXIMAL_NEWTON else stages
    if Method.GRAM in methods and gram_pays(problem, 1, _cost(stages)):
        stages.insert(0, Stage(Method.GRAM, _gram_cost(problem, 1)))
    return Plan(tuple(stages))


def _on_whole(
    problem: LinearProblem, size: Size, methods: Collection[Method], warm: bool
) -> list[Stage]:
    """Return the stages that work on all rows and features."""
    saving = size.hessian - size.with_features(size.rows).hessian
    rotates = RowSpace.suits(problem) and (
        # Without a penalty, it also picks the solution of least norm.
        problem.penalty.is_zero or size.row_space < _ESTIMATES.interior_steps * saving
    )
    reduced = size.with_features(size.rows) if rotates else size
    setup, slowdown = size.row_space * rotates, _slowdown(problem, reduced, warm)
    stages: list[Stage] = []
    if fits_in_memory(reduced.n_params):
        kinked = problem.has_kinks or problem.risk.has_flat_tail or problem.loss._signed
        if Method.INTERIOR_POINT in methods and (
            kinked or Method.NEWTON not in methods
        ):
            barriers = (
                problem.loss._has_kinks + problem.risk.has_flat_tail * size.ranked
            )
            cost = _ESTIMATES.interior_steps * reduced.interior_step(barriers)
            stages = [Stage(Method.INTERIOR_POINT, setup + cost, rotates)]
        if Method.NEWTON in methods:
            one_step = problem.risk.is_mean and problem.is_quadratic
            steps = 2 if one_step else _ESTIMATES.newton_steps * slowdown
            stage = Stage(Method.NEWTON, setup + steps * reduced.newton_step, rotates)
            stages = _handing_over(stage, stages)
            if warm and stages[0].method is not Method.NEWTON:
                # The start may already be optimal. One Newton step would show that,
                # whereas a barrier would first move away from it.
                stages.insert(0, stage._replace(budget=reduced.newton_step))
    # Without a penalty, only a Hessian gives a proof.
    if Method.LBFGS in methods and not (stages and problem.penalty.is_zero):
        # A warm start does not help L-BFGS to find the rows that end at a kink.
        slowdown = _slowdown(problem, reduced, warm and not problem.has_kinks)
        steps = _ESTIMATES.lbfgs_steps * slowdown**_ESTIMATES.lbfgs_power
        stage = Stage(Method.LBFGS, steps * size.gradient_step)
        if not stages and setup + steps * reduced.gradient_step < stage.cost:
            return [stage._replace(in_row_space=True)]
        stages = _handing_over(stage, stages)
    return stages


def _handing_over(cheap: Stage, others: list[Stage]) -> list[Stage]:
    """Give a stage a budget and put it first, if it looks cheaper than the others."""
    if not others:
        return [cheap]
    budget = _ESTIMATES.patience * others[-1].cost
    if cheap.cost > min(budget, _cost(others)):
        return others
    return [cheap._replace(budget=budget), others[-1]]


def _cost(stages: Collection[Stage]) -> float:
    return min(stage.cost for stage in stages)


def _slowdown(problem: LinearProblem, size: Size, warm: bool) -> float:
    """Return by what factor kinks and ties slow the method of multipliers down."""
    risk, tied = problem.risk, float(problem.loss._has_kinks or problem.loss._signed)
    if risk.has_flat_tail:
        tied += 1 / max(1 - risk.shape.start, risk.share_of_units(1))
    elif risk.is_averse:
        tied += 1 / _ESTIMATES.ties
    share = tied * size.n_params / size.rows
    slowdown = 1 + _ESTIMATES.ties * np.sqrt(min(share, 1))
    if problem.penalty.sparsifies:
        # With more features than rows, only the smoothed kinks curve some directions.
        slowdown = (slowdown + 1) * max(size.features / size.rows, 1)
    kinked = problem.has_kinks or risk.has_flat_tail
    return float(slowdown / 2 if warm else slowdown + kinked)


def _proximal_newton(problem: LinearProblem, size: Size, warm: bool) -> Stage:
    """Return the stage of proximal Newton, priced by its first and smallest Hessian.

    The number of features in use is unknown. Larger Hessians come out of the budget.
    """
    if not problem.penalty.sparsifies:
        steps = _ESTIMATES.newton_steps * max(_slowdown(problem, size, warm) - 1, 1)
        return Stage(Method.PROXIMAL_NEWTON, steps * size.newton_step)
    model = size.with_features(min(size.rows, size.features) / size.outputs / 2)
    steps = _ESTIMATES.newton_steps * max(_slowdown(problem, model, warm) - 2, 1)
    step = size.gradient_step + model.with_features(_ESTIMATES.support).newton_step
    return Stage(Method.PROXIMAL_NEWTON, steps * step)


def _on_rows(
    problem: LinearProblem, size: Size, methods: Collection[Method], warm: bool
) -> Stage | None:
    """Return the stage on working sets of rows, if the spectrum has a thin tail."""
    risk = problem.risk
    share = 1 - risk.shape.start + risk.share_of_units(int(2 * size.features))
    thin = risk.has_flat_tail and share <= _ESTIMATES.max_share
    if not (Method.ROW_SETS in methods and thin and problem.design.in_memory):
        return None
    share += risk.share_of_units(int(size.n_params))
    inner = _on_whole(problem, size.with_rows(2 * share * size.rows), methods, warm)
    whole = _on_whole(problem, size, methods, warm)
    if not (inner and whole):
        return None
    # Without a start, a few steps on all rows must first tell which are in the tail.
    first = 0.0 if warm else _cost(whole) / _ESTIMATES.rounds
    rounds = _ESTIMATES.rounds * (size.gradient_step + _cost(inner) / 2)
    return Stage(Method.ROW_SETS, first + rounds)


def _on_features(
    problem: LinearProblem, size: Size, methods: Collection[Method], warm: bool
) -> Stage | None:
    """Return the stage on working sets of features, if the penalty has an L1 part."""
    sparse = problem.penalty.sparsifies and problem.design.in_memory
    if (
        Method.FEATURE_SETS not in methods
        or not sparse
        or problem.penalty.has_constraints
    ):
        return None
    part = size.with_features(size.rows)  # L1 keeps no more features than rows
    # L-BFGS gives a price even where no Hessian of that size would fit in memory.
    inner = _on_whole(problem, part, {*methods, Method.LBFGS}, False)
    rounds = 2 * _ESTIMATES.rounds * (size.gradient_step + _cost(inner))
    return Stage(Method.FEATURE_SETS, rounds)


def _sample_size(problem: LinearProblem, size: Size) -> int:
    rows = min(
        _ESTIMATES.sample_share * problem.risk.n_active,
        _ESTIMATES.ample_sample * max(size.n_params, 12),
        _ESTIMATES.max_values * size.rows / max(size.n_stored, 1),
    )
    return int(rows) if rows >= _ESTIMATES.least_sample * size.n_params else 0


def fits_in_memory(n_params: float) -> bool:
    """Return whether a Hessian of this size leaves half of the available memory."""
    # Asking the system costs more than a small fit does.
    small = n_params**2 < _ESTIMATES.max_values / _ESTIMATES.n_matrices**2
    return small or _bytes(n_params) <= available_bytes() / 2


def _bytes(n_params: float) -> float:
    return _ESTIMATES.n_matrices * 8 * n_params**2
