"""One pass of k-means over a chunk of a stream, for ``partial_fit``."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._clustering.models.kmeans import ClusterProblem
from ..._problem.design.base import LocalDesign
from ..._risks.base import Risk
from ..._utils.typing import Floats, Mask
from .._monitor import Result, Settings
from .._stochastic.center_iterates import CenterIterates
from .._stochastic.epoch_rules import evaluate
from .._stochastic.minibatch import MinibatchSolver
from .guards import WINDOW, hold, window_of, with_cutoff
from .resuming import conclude, resume
from .state import Stream


def after_clustering(
    risk: Risk,
    weights: Floats,
    losses: Floats,
    shares: Floats,
    rng: np.random.Generator,
) -> Stream:
    """Return the state in which a stream goes on from clusters with these shares."""
    stream = Stream.start(rng).counting(weights)
    if risk.drops_rows:
        rows = window_of(weights)
        stream = with_cutoff(stream, risk, losses[rows], weights[rows], 0.0)
    return replace(stream, masses=shares * stream.weight)


def stream_clusters(
    solver: MinibatchSolver,
    problem: ClusterProblem,
    weights: Floats,
    stream: Stream,
    centers: Floats | None,
    limits: Floats | None,
    cluster: Callable[[ClusterProblem], tuple[Floats, Floats | None]],
    settings: Settings,
) -> tuple[Result, Stream, Floats | None]:
    """Update the centres, the stream and any limits from a chunk.

    ``limits`` holds the greatest squared distance of an inlier from each centre, under
    ``Truncated("auto")``. ``cluster`` finds the first centres and limits if need be.
    """
    stream = stream.counting(weights)
    guarded = solver._adapts_steps and problem.risk.drops_rows
    if guarded and (centers is None or stream.held is not None):
        stream, held = hold(stream, problem.design, weights, weights)
        if held is not None and centers is not None and len(held[2]) >= len(centers):
            first_rows = ClusterProblem(LocalDesign(held[0]), problem.risk.on(held[2]))
            (centers, limits), stream = (
                cluster(first_rows),
                replace(stream, masses=None),
            )
    if centers is None:
        centers, limits = cluster(problem)
    if limits is not None:
        stream, limits, kept = _follow(stream, problem, weights, centers, limits)
        if not (weights := weights * kept).any():
            return conclude(solver, problem, centers, np.inf, settings), stream, limits
        problem, guarded = problem.on_kept(kept), False
    elif guarded:
        losses = problem.at(centers).losses
        stream = with_cutoff(stream, problem.risk, losses, weights, 0.0)
    iterates, baseline = CenterIterates(solver, problem, stream.generator()), np.inf
    resume(iterates, stream, centers, weights, guarded)
    if not solver._chooses_model:
        spread = float(problem.design.mean_and_variance(problem.risk.mass)[1].sum())
        baseline = max(stream.baseline or 0.0, evaluate(problem, centers)[1], spread)
        stream = replace(stream, baseline=baseline)
    else:
        # A centre's mass is then in units of sample weight, whatever the chunks.
        iterates.step_factor = float(weights.sum()) / iterates.batches.count
        iterates.masses += 0.0 if stream.masses is None else stream.masses
    with np.errstate(over="ignore", invalid="ignore"):
        centers = iterates.epoch()
    result = conclude(solver, problem, centers, baseline, settings)
    stream = replace(stream, masses=iterates.masses, steps=iterates.n_steps)
    return result, stream, limits


def _follow(
    stream: Stream,
    problem: ClusterProblem,
    weights: Floats,
    centers: Floats,
    limits: Floats,
) -> tuple[Stream, Floats, Mask]:
    """Let the limits follow the median distance of the last rows, and apply them."""
    _, labels, distances, _ = problem.at(centers)
    recent = np.array([distances, weights])[:, weights > 0]
    if stream.recent is not None:
        recent = np.hstack([stream.recent, recent])
    recent = recent[:, -WINDOW:].copy()
    # While the first rows are held, each new start brings its own limits.
    if stream.recent is not None and stream.held is None:
        old, new = (
            problem.risk.on(w).quantile(d, 0.5) for d, w in (stream.recent, recent)
        )
        limits = limits * (new / old if old and new else 1)
    return replace(stream, recent=recent), limits, distances <= limits[labels]
