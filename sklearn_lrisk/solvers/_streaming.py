"""One pass over a chunk of a stream, for ``partial_fit``."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._problem.clustering import ClusterProblem
from .._problem.design import LocalDesign
from .._problem.linear import LinearProblem
from .._ranking import Risk
from .._typing import Floats
from ..spectra import Truncated
from ._minibatch import LinearWalk, MinibatchSolver, Walk
from ._monitor import Monitor, Settings
from ._sgd import SGD, ClusterWalk
from ._stochastic import evaluate
from ._stream_guard import (
    WINDOW,
    find_fences,
    hold,
    safe_share,
    with_cutoff,
    within_fences,
)
from ._stream_state import Stream
from ._trimming import search

# The automatic step and the average are updated this often within a chunk.
_N_SEGMENTS = 8
# The automatic step starts to decay after about this many steps.
_DECAY_STEPS = 1000
# A log loss below this is never an outlier's, however small the others are.
_LEAST_LOG_LOSS_CUTOFF = 7.0


def after_linear_fit(
    problem: LinearProblem, weights: Floats, monitor: Monitor, rng: np.random.Generator
) -> Stream:
    """Return the state in which a stream goes on from a whole fit."""
    stream = Stream.start(rng).counting(weights)
    steps = monitor.n_steps or -(-stream.rows // SGD().batch_size)
    stream = replace(stream, steps=steps)
    if problem.risk.shape.end == 1:
        return replace(stream, statistics=(problem.mean, problem.variance))
    rows = np.flatnonzero(weights)
    rows = rows[:: max(len(rows) // WINDOW, 1)]
    sample = problem.take(rows, weights[rows])
    return _summarize(stream, sample, weights[rows], monitor.params, True)[0]


def after_clustering(
    risk: Risk,
    weights: Floats,
    losses: Floats,
    shares: Floats,
    rng: np.random.Generator,
) -> Stream:
    """Return the state in which a stream goes on from clusters with these shares."""
    stream = Stream.start(rng).counting(weights)
    if risk.shape.end < 1:
        rows = np.flatnonzero(weights)
        rows = rows[:: max(len(rows) // WINDOW, 1)]
        stream = with_cutoff(stream, risk, losses[rows], weights[rows], 0.0)
    return replace(stream, masses=shares * stream.weight)


def stream_linear(
    solver: MinibatchSolver,
    chunk: LinearProblem,
    weights: Floats,
    stream: Stream,
    params: Floats | None,
    settings: Settings,
) -> tuple[Monitor, Stream]:
    """Update a linear model and the stream from a chunk, which is as it was passed."""
    stream = stream.counting(weights)
    guarded = solver._rate_is_free and chunk.risk.shape.end < 1
    if guarded and (params is None or stream.held is not None):
        stream, params = _robust_start(stream, chunk, weights, params)
    stream, typical = _summarize(stream, chunk, weights, params, guarded)
    assert stream.statistics is not None
    problem = chunk.with_statistics(*stream.statistics)
    walk = LinearWalk(solver, problem, stream.generator(), typical)
    if params is not None:
        params = problem.from_model(*chunk.to_model(params))
    elif problem.loss.quadratic:
        params = walk.coordinates.origin()
    else:
        params = np.zeros(problem.shape)
    # A small chunk can be fitted by chance, so it cannot set the scale of divergence.
    baseline = max(
        evaluate(problem, params)[1] if stream.baseline is None else stream.baseline,
        evaluate(chunk, np.zeros(problem.shape))[1],
    )
    averaged = solver._averages or solver._rate_is_free
    resumed = stream.iterate if averaged else None
    iterate = problem.from_model(*resumed) if resumed else params
    _resume(walk, stream, iterate, weights, guarded)
    with np.errstate(over="ignore", invalid="ignore"):
        params = _pass(solver, walk, params, averaged)
        params = chunk.from_model(*problem.to_model(params))
    monitor = _conclude(
        solver, chunk, params, np.inf if guarded else baseline, settings
    )
    last = problem.to_model(walk.coordinates.leave(walk.position))
    return monitor, replace(stream, baseline=baseline, iterate=last, steps=walk.n_steps)


def _robust_start(
    stream: Stream, chunk: LinearProblem, weights: Floats, params: Floats | None
) -> tuple[Stream, Floats | None]:
    """Search the first rows for a model, in place of the stream's own."""
    stream, held = hold(stream, chunk.design, chunk.loss.targets, weights)
    if held is None:
        return stream, params
    X, targets, weights = held
    problem = LinearProblem.build(
        LocalDesign(X),
        replace(chunk.loss, targets=targets),
        Risk(Truncated(safe_share(chunk.risk, len(targets))), weights),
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
        least = 0.0 if problem.loss.quadratic else _LEAST_LOG_LOSS_CUTOFF
        stream = with_cutoff(stream, risk, losses, weights, least)
        stream = replace(stream, fences=stream.fences or find_fences(design, weights))
        counted = weights * (losses <= stream.cutoff)
        sound = counted * within_fences(stream, design)
        if not sound.any() and stream.statistics is not None:
            return stream, risk.on(counted) if counted.any() else risk
        weights = sound if sound.any() else weights
        risk = risk.on(weights)
    statistics = design.mean_and_variance(risk.mass)
    return stream.summarizing(statistics, float(weights.sum())), risk


def _pass(
    solver: MinibatchSolver, walk: LinearWalk, params: Floats, averaged: bool
) -> Floats:
    """Step on each batch of the chunk, and return the model.

    Under an automatic rate it is an average that favours recent iterates, since a
    stream offers no objective by which to pick the best one.
    """
    gain, model = walk.gain, walk.coordinates.enter(params)
    batches = walk.batches.draw().reshape(walk.batches.count, -1)
    for segment in np.array_split(batches, min(_N_SEGMENTS, len(batches))):
        before, first, total = walk.n_steps, walk.position.copy(), np.zeros_like(model)
        if solver._rate_is_free:
            walk.gain = gain / np.sqrt(1 + before / _DECAY_STEPS)
        walk.advance(segment.ravel(), total if averaged else None)
        if not solver._literal:
            total += walk.position - first
        memory = (before / walk.n_steps) ** (1 if solver._averages else 3)
        model = memory * model + (1 - memory) * total / len(segment)
    return walk.coordinates.leave(model if averaged else walk.position)


def stream_clusters(
    solver: SGD,
    problem: ClusterProblem,
    weights: Floats,
    stream: Stream,
    centers: Floats | None,
    cluster: Callable[[ClusterProblem], Floats],
    settings: Settings,
) -> tuple[Monitor, Stream]:
    """Update the centres and the stream from a chunk.

    ``cluster`` finds the first centres, unless they are given.
    """
    stream = stream.counting(weights)
    guarded = solver._rate_is_free and problem.risk.shape.end < 1
    if guarded and (centers is None or stream.held is not None):
        stream, held = hold(stream, problem.design, weights, weights)
        if held is not None and centers is not None and len(held[2]) >= len(centers):
            first_rows = ClusterProblem(LocalDesign(held[0]), problem.risk.on(held[2]))
            centers, stream = cluster(first_rows), replace(stream, masses=None)
    centers = cluster(problem) if centers is None else centers
    if guarded:
        losses = problem.at(centers).losses
        stream = with_cutoff(stream, problem.risk, losses, weights, 0.0)
    walk, baseline = ClusterWalk(solver, problem, stream.generator()), np.inf
    _resume(walk, stream, centers, weights, guarded)
    if solver._literal:
        spread = float(problem.design.mean_and_variance(problem.risk.mass)[1].sum())
        baseline = max(stream.baseline or 0.0, evaluate(problem, centers)[1], spread)
        stream = replace(stream, baseline=baseline)
    else:
        # A centre's mass is then in units of sample weight, whatever the chunks.
        walk.gain = float(weights.sum()) / walk.batches.count
        walk.masses += 0.0 if stream.masses is None else stream.masses
    with np.errstate(over="ignore", invalid="ignore"):
        centers = walk.epoch()
    monitor = _conclude(solver, problem, centers, baseline, settings)
    return monitor, replace(stream, masses=walk.masses, steps=walk.n_steps)


def _resume(
    walk: Walk, stream: Stream, params: Floats, weights: Floats, guarded: bool
) -> None:
    walk.restart(params)
    walk.n_steps = stream.steps
    walk.batches.risk.cutoff = stream.cutoff if guarded else np.inf
    # A batch's weights sum to 1, so a chunk's own weight must enter the step.
    mean_weight = float(weights.sum()) / np.count_nonzero(weights)
    walk.gain = mean_weight / (stream.weight / stream.rows)


def _conclude(
    solver: MinibatchSolver,
    problem: LinearProblem | ClusterProblem,
    params: Floats,
    baseline: float,
    settings: Settings,
) -> Monitor:
    objective = evaluate(problem, params)[1]
    solver._check_progress(objective, baseline, final=solver._literal)
    monitor = Monitor(settings, 1, problem.floor, convex=False)
    monitor.passes = 1
    monitor.offer(params, objective)
    monitor.record(params, objective)
    return monitor
