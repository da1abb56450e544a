"""The one place that chooses how a convex problem is solved.

It compares estimated costs: steps times the work of a step. How many steps a
first-order method needs depends on the conditioning, which is not known beforehand. So
the cheap method goes first. Once it has spent about what a method with a Hessian would
cost, it hands its model over to that one. A wrong guess then costs a factor of 2 at
most. A first-order method that is expected to lose is not tried at all, although on
easy data it might have won.
"""

from collections.abc import Collection
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from ..._problem.convex.costs import Size
from ..._problem.convex.linear import LinearProblem
from ..._problem.convex.plain_gram import PlainGram
from ..._problem.restating.row_space import RowSpace
from ..._utils.sizes import check_room, has_room
from . import simplex
from .held_sets import MIN_SIZE


class Method(StrEnum):
    """What can run in a stage. The last two run another method on a part of X."""

    LBFGS = "L-BFGS"
    NEWTON = "Newton"
    INTERIOR_POINT = "interior point"
    PROXIMAL_NEWTON = "proximal Newton"
    SIMPLEX = "simplex"
    GRAM = "gradients with the plain Gram matrix"
    ROW_SETS = "sets of rows"
    FEATURE_SETS = "sets of features"


REDUCTIONS = frozenset({Method.ROW_SETS, Method.FEATURE_SETS})
SINGLE_METHODS = frozenset(Method) - REDUCTIONS - {Method.GRAM}


_NEWTON_STEPS = 7.0  # on a smooth problem
_INTERIOR_STEPS = 17.0  # on any problem
_LBFGS_STEPS = 20.0  # on a smooth problem that is well conditioned
# If kinks slow Newton's method by a factor, they slow L-BFGS by this power of it.
_LBFGS_POWER = 1.35
STEPS_TO_REFIT = 20  # of L-BFGS, which refit a trimmed model as well as one of Newton's
# The method of multipliers finds the losses or coefficients that sit at a kink a few at
# a time. Its steps grow by this multiple of the root of their share.
_TIES = 20.0
# A method that smooths the bounds finds those that hold a few at a time. On collinear
# features it takes its usual number of steps once more for every so many bounds.
_BOUNDS_PER_ROUND = 8
_PATIENCE = 0.7  # a cheap method may spend this share of the next one's cost
_SUPPORT = 30.0  # the number of features in proximal Newton's first model
_ROUNDS = 3.0  # the number of working sets that a fit goes through
# Shared passes take this many more sweeps each time that the spectrum's least density
# falls by a factor of e.
_SWEEPS = 3.0
_UNNOTICED = 3e7  # a fit that takes fewer nanoseconds needs no speeding up
_SAMPLE_SHARE = 1 / 8  # a fit of this share of the rows can serve as a start
_LEAST_SAMPLE = 30.0  # that needs at least this many rows for each parameter
_AMPLE_SAMPLE = 400.0  # and gains nothing from more than this many
_MAX_VALUES = 1e7  # a sample is a copy, so it holds at most this many values
_MAX_SHARE = 0.25  # a tail with more of the rows is not worth a working set
_BYTES_PER_ENTRY = 64  # solving with a Hessian takes eight matrices of its size


class Stage(NamedTuple):
    """One method's turn in a plan."""

    method: Method
    cost: float
    in_row_space: bool = False
    budget: float = np.inf  # what it may spend before the next stage takes over

    def __str__(self) -> str:
        where = " in the span of the rows" * self.in_row_space
        how_long = " while it is cheaper" * (self.budget < np.inf)
        return self.method.value + where + how_long


class Plan(NamedTuple):
    """The stages. Each runs only if the one before has not proven its model."""

    stages: list[Stage]
    n_sampled: int = 0  # the rows whose fit is the start

    def __str__(self) -> str:
        start = f"a start from {self.n_sampled} rows, " if self.n_sampled else ""
        return f"Plan: {start}" + ", then ".join(map(str, self.stages))


def make_plan(problem: LinearProblem, methods: Collection[Method], warm: bool) -> Plan:
    """Return the cheapest plan with these methods. ``warm`` says there is a start."""
    size = Size.of(problem)
    stages = _stages(problem, size, methods, warm)
    may_sample = not (warm or problem.loss._signed or stages[0].method is Method.GRAM)
    may_sample &= cost_of(stages) > _UNNOTICED
    if may_sample and (n_sampled := _sample_size(problem, size)):
        sampling = _stages(problem, size.with_rows(n_sampled), methods, False)
        near = _stages(problem, size, methods, True)
        if cost_of(sampling) / 2 + cost_of(near) < cost_of(stages):
            return Plan(near, n_sampled)
    return Plan(stages)


def refits_with_hessians(problem: LinearProblem, methods: Collection[Method]) -> bool:
    """Return whether a trimmed fit takes Newton steps, or else those of L-BFGS."""
    if Method.LBFGS not in methods:
        _check_memory(problem)
        return True
    size = Size.of(problem)
    is_cheaper = size.newton_step <= STEPS_TO_REFIT * size.gradient_step
    return Method.NEWTON in methods and is_cheaper and fits_in_memory(size.n_params)


def gram_pays(problem: LinearProblem, n_fits: int, other_cost: float) -> bool:
    """Return whether shared passes beat ``n_fits`` fits of ``other_cost`` each.

    A small table's single fit is left to Newton's method. For next to nothing, that
    also gives coefficients that are accurate far beyond ``tol``.
    """
    return (
        n_fits * other_cost > _UNNOTICED
        and PlainGram.suits(problem)
        and fits_in_memory(problem.n_params)
        and _gram_cost(problem, n_fits) < n_fits * other_cost
    )


def _gram_cost(problem: LinearProblem, n_fits: int) -> float:
    """Return the cost of ``n_fits`` fits that share their passes over X."""
    size, density = Size.of(problem), problem.risk.least_density
    gram, sweep = size.hessian + size.inverse, 2 * size.one_pass
    if not density:
        # Each sweep then builds a Gram matrix, which gains nothing unless fits share
        # it. The sweeps needed go by the mean density over the lowest quarter. A
        # superquantile has none there, and its tied losses stall the sweeps.
        density, sweep = 4 * problem.risk.sigma(4)[0], sweep + gram
        if n_fits == 1 or not density or problem.risk.has_flat_tail:
            return np.inf
    n_sweeps = 1 + _SWEEPS * np.log(1 / min(density, 1))
    each = size.evaluation + size.with_rows(0).hessian
    setup = 0.0 if problem.has_shared(PlainGram) else gram
    return float(setup + n_sweeps * (sweep + n_fits * each))


def _stages(
    problem: LinearProblem, size: Size, methods: Collection[Method], warm: bool
) -> list[Stage]:
    stages = _on_whole(problem, size, methods, warm)
    loss, penalty = problem.loss, problem.penalty
    # Under a signed loss, a part of the problem may have no lower bound.
    if problem.design.in_memory and not loss._signed:
        if stages and Method.ROW_SETS in methods and problem.risk.has_flat_tail:
            stages = _on_rows(problem, size, methods, warm, stages)
        if Method.FEATURE_SETS in methods and penalty.sparsifies:
            stages = _on_features(problem, size, methods, stages)
    is_wide = problem.design.in_memory and size.features > 1.5 * MIN_SIZE
    if Method.FEATURE_SETS in methods and is_wide and problem.is_boxed:
        return [Stage(Method.FEATURE_SETS, cost_of(stages))]
    if Method.SIMPLEX in methods and simplex.suits(problem):
        cost = size.pivots
        if cost < cost_of(stages) or Method.NEWTON not in methods:
            stages.insert(0, Stage(Method.SIMPLEX, cost))
    if not stages:
        _check_memory(problem)
    by_coordinate = penalty.has_kinks and not penalty.has_constraints
    is_curved = not (loss._has_kinks or loss._signed)
    if Method.PROXIMAL_NEWTON in methods and by_coordinate and is_curved:
        # It replaces any other cheap stage, since it works on the used features alone.
        n_bounded = int(penalty.limited(problem.design.shape[1]).sum())
        rounds = 1 + n_bounded / _BOUNDS_PER_ROUND
        sure = stages[-1]._replace(cost=rounds * stages[-1].cost)
        chain = _handing_over(_proximal_newton(problem, size, warm), [sure])
        stages = chain if chain[0].method is Method.PROXIMAL_NEWTON else stages
    if Method.GRAM in methods and gram_pays(problem, 1, cost_of(stages)):
        stages.insert(0, Stage(Method.GRAM, _gram_cost(problem, 1)))
    return stages


def _on_whole(
    problem: LinearProblem, size: Size, methods: Collection[Method], warm: bool
) -> list[Stage]:
    """Return the stages that work on all rows and features."""
    saving = size.hessian - size.with_features(size.rows).hessian
    rotates = RowSpace.suits(problem) and (
        # Without a penalty, it also picks the solution of least norm.
        problem.penalty.is_zero or size.row_space < _INTERIOR_STEPS * saving
    )
    reduced = size.with_features(size.rows) if rotates else size
    setup, slowdown = size.row_space * rotates, _slowdown(problem, reduced, warm)
    stages: list[Stage] = []
    if fits_in_memory(reduced.n_params):
        kinked = problem.has_kinks or problem.risk.has_flat_tail or problem.loss._signed
        is_wanted = kinked or Method.NEWTON not in methods
        if Method.INTERIOR_POINT in methods and is_wanted:
            of_tail = problem.risk.has_flat_tail * size.ranked
            step = reduced.interior_step(problem.loss._has_kinks + of_tail)
            cost = _INTERIOR_STEPS * step
            stages = [Stage(Method.INTERIOR_POINT, setup + cost, rotates)]
        if Method.NEWTON in methods:
            one_step = problem.risk.is_mean and problem.is_quadratic
            steps = 2 if one_step else _NEWTON_STEPS * slowdown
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
        steps = _LBFGS_STEPS * slowdown**_LBFGS_POWER
        stage = Stage(Method.LBFGS, steps * size.gradient_step)
        if not stages and setup + steps * reduced.gradient_step < stage.cost:
            return [stage._replace(in_row_space=True)]
        stages = _handing_over(stage, stages)
    return stages


def _handing_over(cheap: Stage, others: list[Stage]) -> list[Stage]:
    """Give a stage a budget and put it first, if it looks cheaper than the others."""
    if not others:
        return [cheap]
    budget = _PATIENCE * others[-1].cost
    if cheap.cost > min(budget, cost_of(others)):
        return others
    return [cheap._replace(budget=budget), others[-1]]


def cost_of(stages: list[Stage]) -> float:
    """Return the expected cost of a plan, which is that of its cheapest stage."""
    return min((stage.cost for stage in stages), default=np.inf)


def _slowdown(problem: LinearProblem, size: Size, warm: bool) -> float:
    """Return by what factor kinks and ties slow the method of multipliers down."""
    # Huber's loss is smooth, and by default most rows lie on its parabola.
    is_sharp = problem.loss._has_kinks and problem.loss._curvature_bound == np.inf
    risk, tied = problem.risk, float(is_sharp or problem.loss._signed)
    if risk.has_flat_tail:
        tied += 1 / max(1 - risk.shape.start, risk.share_of_units(1))
    elif risk.is_averse:
        tied += 1 / _TIES
    share = tied * size.n_params / size.rows
    slowdown = 1 + _TIES * np.sqrt(min(share, 1))
    if problem.penalty.sparsifies:
        # With more features than rows, only the smoothed kinks curve some directions.
        slowdown = (slowdown + 1) * max(size.features / size.rows, 1)
    if (limits := problem.penalty.limits) is not None:
        slowdown += len(limits.matrix) / _BOUNDS_PER_ROUND
    kinked = problem.has_kinks or risk.has_flat_tail
    return float(slowdown / 2 if warm else slowdown + kinked)


def _proximal_newton(problem: LinearProblem, size: Size, warm: bool) -> Stage:
    """Return the stage of proximal Newton, priced by its first and smallest Hessian.

    The number of features in use is unknown. Larger Hessians come out of the budget.
    """
    if not problem.penalty.sparsifies:
        steps = _NEWTON_STEPS * max(_slowdown(problem, size, warm) - 1, 1)
        return Stage(Method.PROXIMAL_NEWTON, steps * size.newton_step)
    model = size.with_features(min(size.rows, size.features) / size.outputs / 2)
    steps = _NEWTON_STEPS * max(_slowdown(problem, model, warm) - 2, 1)
    step = size.gradient_step + model.with_features(_SUPPORT).newton_step
    return Stage(Method.PROXIMAL_NEWTON, steps * step)


def _on_rows(
    problem: LinearProblem,
    size: Size,
    methods: Collection[Method],
    warm: bool,
    others: list[Stage],
) -> list[Stage]:
    """Put working sets of rows first, if the tail is so thin that they are cheaper."""
    risk = problem.risk
    share = 1 - risk.shape.start + risk.share_of_units(int(2 * size.features))
    rows = 2 * (share + risk.share_of_units(int(size.n_params))) * size.rows
    inner = _on_whole(problem, size.with_rows(rows), methods, warm)
    # Without a start, a few steps on all rows must first tell which are in the tail.
    cost = 0.0 if warm else cost_of(others) / _ROUNDS
    cost += _ROUNDS * (size.gradient_step + cost_of(inner) / 2)
    # A proof on a set of rows can fail, so a stage on all rows follows it.
    pays = share <= _MAX_SHARE and cost < cost_of(others)
    return [Stage(Method.ROW_SETS, cost), others[-1]] if pays else others


def _on_features(
    problem: LinearProblem, size: Size, methods: Collection[Method], others: list[Stage]
) -> list[Stage]:
    """Replace the other stages by working sets of features, if those are cheaper."""
    part = size.with_features(size.rows)  # L1 keeps no more features than rows
    # L-BFGS gives a price even where no Hessian of that size would fit in memory.
    inner = _on_whole(problem, part, {*methods, Method.LBFGS}, False)
    cost = 2 * _ROUNDS * (size.gradient_step + cost_of(inner))
    pays = cost < cost_of(others) and not problem.penalty.has_constraints
    return [Stage(Method.FEATURE_SETS, cost)] if pays else others


def _sample_size(problem: LinearProblem, size: Size) -> int:
    rows = min(
        _SAMPLE_SHARE * problem.risk.n_active,
        _AMPLE_SAMPLE * max(size.n_params, 12),
        _MAX_VALUES * size.rows / max(size.n_stored, 1),
    )
    return int(rows) if rows >= _LEAST_SAMPLE * size.n_params else 0


def fits_in_memory(n_params: float) -> bool:
    """Return whether a Hessian of this size leaves half of the available memory."""
    return has_room(_BYTES_PER_ENTRY * n_params**2)


def _check_memory(problem: LinearProblem) -> None:
    size = problem.n_params
    check_room(
        f"This solver needs a Hessian of {size} x {size}. Solving with it",
        _BYTES_PER_ENTRY * size**2,
        "Use solver='lbfgs' (LBFGS) or 'auto'.",
    )
