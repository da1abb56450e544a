"""One pass of a linear model over a chunk of a stream, for ``partial_fit``."""

from dataclasses import replace

import numpy as np

from ..._problem.convex.linear import LinearProblem
from ..._problem.design.base import LocalDesign
from ..._risks.base import Risk
from ..._risks.row_risk import RowRisk
from ..._utils.typing import Floats
from ...spectra import Truncated
from .._monitor import Result, Settings
from .._nonconvex.trimmed_starts import search
from .._stochastic.epoch_rules import evaluate
from .._stochastic.linear_iterates import LinearIterates
from .._stochastic.minibatch import MinibatchSolver
from .guards import (
    find_fences,
    hold,
    safe_share,
    window_of,
    with_cutoff,
    within_fences,
)
from .resuming import conclude, resume
from .state import Stream

# A stream that follows a whole fit counts that as one pass in batches of this size.
_BATCH_SIZE = 64
# The automatic step and the average are updated this often within a chunk.
_N_SEGMENTS = 8
# The automatic step starts to decay after about this many steps.
_DECAY_STEPS = 1000
# A log loss below this is never an outlier's, however small the others are.
_LEAST_LOG_LOSS_CUTOFF = 7.0


def after_linear_fit(
    problem: LinearProblem, weights: Floats, result: Result, rng: np.random.Generator
) -> Stream:
    """Return the state in which a stream goes on from a whole fit."""
    stream = Stream.start(rng).counting(weights)
    steps = result.n_steps or -(-stream.rows // _BATCH_SIZE)
    stream = replace(stream, steps=steps)
    if not problem.risk.drops_rows or problem.risk.groups is not None:
        return replace(stream, statistics=(problem.mean, problem.variance))
    rows = window_of(weights)
    sample = problem.take(rows, weights[rows])
    return _summarize(stream, sample, weights[rows], result.params, True)[0]


def stream_linear(
    solver: MinibatchSolver,
    chunk: LinearProblem,
    weights: Floats,
    stream: Stream,
    params: Floats | None,
    settings: Settings,
) -> tuple[Result, Stream]:
    """Update a linear model and the stream from a chunk, which is as it was passed."""
    stream = stream.counting(weights)
    guarded = solver._adapts_steps and chunk.risk.drops_rows
    if guarded and (params is None or stream.held is not None):
        stream, params = _robust_start(stream, chunk, weights, params)
    stream, typical = _summarize(stream, chunk, weights, params, guarded)
    assert stream.statistics is not None
    problem = chunk.with_statistics(*stream.statistics)
    iterates = LinearIterates(solver, problem, stream.generator(), typical)
    if params is not None:
        params = problem.from_model(*chunk.to_model(params))
    elif not problem.loss._has_classes:
        params = iterates.scaling.origin()
    else:
        params = np.zeros(problem.shape)
    # Divergence is judged against the zero model too, since the present one may fit a
    # small chunk very well by chance.
    baseline = max(
        evaluate(problem, params)[1] if stream.baseline is None else stream.baseline,
        evaluate(chunk, np.zeros(problem.shape))[1],
    )
    averaged = solver._averages or solver._adapts_steps
    resumed = stream.iterate if averaged else None
    iterate = problem.from_model(*resumed) if resumed else params
    iterates.error = stream.error
    resume(iterates, stream, iterate, weights, guarded)
    with np.errstate(over="ignore", invalid="ignore"):
        params = _pass(solver, iterates, params, averaged)
        params = chunk.from_model(*problem.to_model(params))
    result = conclude(solver, chunk, params, np.inf if guarded else baseline, settings)
    last = problem.to_model(iterates.scaling.leave(iterates.position))
    return result, replace(
        stream,
        baseline=baseline,
        iterate=last,
        error=iterates.error,
        steps=iterates.n_steps,
    )


def _robust_start(
    stream: Stream, chunk: LinearProblem, weights: Floats, params: Floats | None
) -> tuple[Stream, Floats | None]:
    """Search the first rows for a model, in place of the stream's own."""
    stream, held = hold(stream, chunk.design, chunk.targets, weights)
    if held is None:
        return stream, params
    X, targets, weights = held
    problem = LinearProblem.build(
        LocalDesign(X),
        targets,
        chunk.loss,
        RowRisk(Truncated(safe_share(chunk.risk, len(targets))), weights),
        chunk.penalty,
        chunk.intercept,
    )
    params = search(problem, None, Settings(0, rng=stream.generator()))
    fresh = replace(stream, statistics=None, iterate=None, fences=None, recent=None)
    fresh = _summarize(fresh, problem, weights, params, True)[0]
    # The losses of rows that the model has seen understate those to come.
    fresh = replace(fresh, recent=stream.recent, cutoff=stream.cutoff)
    return fresh, chunk.from_model(*problem.to_model(params))


def _summarize(
    stream: Stream,
    problem: LinearProblem,
    weights: Floats,
    params: Floats | None,
    guarded: bool,
) -> tuple[Stream, Risk]:
    """Update the features' statistics. Return the risk on the rows that set them."""
    design, risk = problem.design, problem.risk
    if guarded:
        assert params is not None
        losses = problem.at(params).losses
        least = _LEAST_LOG_LOSS_CUTOFF * problem.loss._has_classes
        stream = with_cutoff(stream, risk, losses, weights, least)
        stream = replace(stream, fences=stream.fences or find_fences(design, weights))
        counted = weights * (losses <= stream.cutoff)
        usual = counted * within_fences(stream, design)
        if not usual.any() and stream.statistics is not None:
            return stream, risk.on(counted) if counted.any() else risk
        weights = usual if usual.any() else weights
        risk = risk.on(weights)
    statistics = design.mean_and_variance(risk.mass)
    return stream.summarizing(statistics, float(weights.sum())), risk


def _pass(
    solver: MinibatchSolver, iterates: LinearIterates, params: Floats, averaged: bool
) -> Floats:
    """Step on each batch of the chunk, and return the model.

    Under an automatic rate it is an average that favours recent iterates, since a
    stream offers no objective by which to pick the best one.
    """
    factor, model = iterates.step_factor, iterates.scaling.enter(params)
    batches = iterates.batches.draw().reshape(iterates.batches.count, -1)
    for segment in np.array_split(batches, min(_N_SEGMENTS, len(batches))):
        before = iterates.n_steps
        first = iterates.position.copy()
        total = np.zeros_like(model)
        if solver._adapts_steps:
            iterates.step_factor = factor / np.sqrt(1 + before / _DECAY_STEPS)
        iterates.advance(segment.ravel(), total if averaged else None)
        if solver._chooses_model:
            total += iterates.position - first
        memory = (before / iterates.n_steps) ** (1 if solver._averages else 3)
        model = memory * model + (1 - memory) * total / len(segment)
    return iterates.scaling.leave(model if averaged else iterates.position)
