"""One pass over a chunk of a stream, for ``partial_fit``.

The state between chunks is a dict of numbers and arrays, because it is pickled.
"""

from typing import Any

import numpy as np

from .._problem.clustering import ClusterProblem
from .._problem.linear import LinearProblem
from .._typing import Floats
from ._minibatch import LinearWalk, MinibatchSolver, Walk
from ._monitor import Monitor, Settings
from ._sgd import SGD, ClusterWalk
from ._stochastic import evaluate

Stream = dict[str, Any]

_N_SEGMENTS = 8
# The automatic step starts to decay after about this many steps.
_DECAY_STEPS = 1000


def new_stream(rng: np.random.Generator) -> Stream:
    """Return the state before any row has been seen."""
    return {"seed": int(rng.integers(2**63)), "steps": 0, "rows": 0, "weight": 0.0}


def with_chunk(
    stream: Stream, weights: Floats, statistics: tuple[Floats, Floats] | None = None
) -> Stream:
    """Return the state with a chunk's rows counted, and its features summarised."""
    weight = float(weights.sum())
    merged = stream | {
        "rows": stream["rows"] + int(np.count_nonzero(weights)),
        "weight": stream["weight"] + weight,
    }
    if statistics is not None:
        mean, variance = statistics
        old_mean, old_variance = stream.get("statistics", statistics)
        share, shift = weight / merged["weight"], mean - old_mean
        variance = share * variance + (1 - share) * (old_variance + share * shift**2)
        merged["statistics"] = old_mean + share * shift, variance
    return merged


def _generator(stream: Stream) -> np.random.Generator:
    return np.random.default_rng([stream["seed"], stream["steps"]])


def _resume(
    walk: Walk, stream: Stream, params: Floats, weight: float, rows: int
) -> None:
    walk.restart(params)
    walk.n_steps = stream["steps"]
    # A batch's weights sum to 1, so a chunk's own weight must enter the step.
    walk.gain = (weight / rows) / (stream["weight"] / stream["rows"])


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


def stream_linear(
    solver: MinibatchSolver,
    problem: LinearProblem,
    weight: float,
    stream: Stream,
    params: Floats | None,
    settings: Settings,
) -> Monitor:
    """Update a linear model and the stream from a chunk of this total weight.

    Under an automatic rate the model is an average that favours recent iterates,
    since a stream offers no objective by which to pick the best one.
    """
    walk = LinearWalk(solver, problem, _generator(stream))
    coordinates, zero = walk.coordinates, np.zeros(problem.shape)
    if params is None:
        params = coordinates.origin() if problem.loss.quadratic else zero
    averaged = solver._averages or solver._rate_is_free
    resumed = averaged and "iterate" in stream
    iterate = problem.from_model(*stream["iterate"]) if resumed else params
    _resume(walk, stream, iterate, weight, problem.risk.n_active)
    # A small chunk can be fitted by chance, so it cannot set the scale of divergence.
    stream["baseline"] = max(
        stream.get("baseline", 0.0),
        evaluate(problem, problem.from_model(zero[:, :-1], 0.0))[1],
        0.0 if "baseline" in stream else evaluate(problem, params)[1],
    )
    gain, model = walk.gain, coordinates.enter(params)
    batches = walk.batches.draw().reshape(walk.batches.count, -1)
    with np.errstate(over="ignore", invalid="ignore"):
        for segment in np.array_split(batches, min(_N_SEGMENTS, len(batches))):
            before, first, total = walk.n_steps, walk.position.copy(), zero.copy()
            if solver._rate_is_free:
                walk.gain = gain / np.sqrt(1 + before / _DECAY_STEPS)
            walk.advance(segment.ravel(), total if averaged else None)
            if not solver._literal:
                total += walk.position - first
            memory = (before / walk.n_steps) ** (1 if solver._averages else 3)
            model = memory * model + (1 - memory) * total / len(segment)
        params = coordinates.leave(model if averaged else walk.position)
    monitor = _conclude(solver, problem, params, stream["baseline"], settings)
    stream["iterate"] = problem.to_model(coordinates.leave(walk.position))
    stream["steps"] = walk.n_steps
    return monitor


def stream_clusters(
    solver: SGD,
    problem: ClusterProblem,
    weight: float,
    stream: Stream,
    centers: Floats,
    settings: Settings,
) -> Monitor:
    """Update the centres and the stream from a chunk of this total weight."""
    walk = ClusterWalk(solver, problem, _generator(stream))
    _resume(walk, stream, centers, weight, problem.risk.n_active)
    if not solver._literal:
        # A centre's mass is then in units of sample weight, whatever the chunks.
        walk.gain = weight / walk.batches.count
        walk.masses += stream.get("masses", 0.0)
    if solver._literal or "baseline" not in stream:
        objective = evaluate(problem, centers)[1]
        spread = float(problem.design.mean_and_variance(problem.risk.mass)[1].sum())
        stream["baseline"] = max(stream.get("baseline", 0.0), objective, spread)
    with np.errstate(over="ignore", invalid="ignore"):
        centers = walk.epoch()
    baseline = stream["baseline"] if solver._literal else np.inf
    monitor = _conclude(solver, problem, centers, baseline, settings)
    stream["masses"], stream["steps"] = walk.masses, walk.n_steps
    return monitor
