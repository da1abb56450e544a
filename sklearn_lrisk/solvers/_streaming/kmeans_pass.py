"""One pass of k-means over a chunk of a stream, for ``partial_fit``."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._clustering.models.kmeans import ClusterProblem
from ..._problem.design.base import LocalDesign
from ..._problem.trimming import at_level, share_of
from ..._risks.base import Risk
from ..._utils.typing import Floats
from .._monitor import Result, Settings
from .._stochastic.center_iterates import CenterIterates
from .._stochastic.epoch_rules import evaluate
from .._stochastic.minibatch import MinibatchSolver
from .guards import hold, window_of, with_cutoff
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
    cluster: Callable[[ClusterProblem], Floats],
    watch: Callable[[Stream, ClusterProblem, Floats, Floats], Stream] | None,
    settings: Settings,
) -> tuple[Result, Stream, ClusterProblem]:
    """Update the centres and the stream from a chunk.

    ``cluster`` finds the first centres, unless they are given. If the level is to be
    found, ``watch`` sets the stream's cutoff, and the problem comes back at that level.
    """
    stream = stream.counting(weights)
    guarded = bool(watch) or (solver._adapts_steps and problem.risk.drops_rows)
    if (
        guarded
        and solver._adapts_steps
        and (centers is None or stream.held is not None)
    ):
        stream, held = hold(stream, problem.design, weights, weights)
        if held is not None and centers is not None and len(held[2]) >= len(centers):
            first_rows = ClusterProblem(LocalDesign(held[0]), problem.risk.on(held[2]))
            centers, stream = cluster(first_rows), replace(stream, masses=None)
            if watch:
                stream = replace(stream, seen=None, cutoff=np.inf)
                stream = watch(stream, first_rows, held[2], centers)
    centers = cluster(problem) if centers is None else centers
    if watch:
        stream = watch(stream, problem, weights, centers)
        kept = problem.at(centers).losses <= stream.cutoff
        problem = at_level(problem, share_of(problem, kept))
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
    return (
        result,
        replace(stream, masses=iterates.masses, steps=iterates.n_steps),
        problem,
    )
