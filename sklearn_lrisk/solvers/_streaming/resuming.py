"""The beginning and the end of a pass over a chunk, for any kind of model."""

import numpy as np

from ..._clustering.models.kmeans import ClusterProblem
from ..._problem.convex.linear import LinearProblem
from ..._utils.typing import Floats
from .._monitor import Monitor, Result, Settings
from .._stochastic.batches import Iterates
from .._stochastic.epoch_rules import evaluate
from .._stochastic.minibatch import MinibatchSolver
from .state import Stream


def resume(
    iterates: Iterates, stream: Stream, params: Floats, weights: Floats, guarded: bool
) -> None:
    """Put the iterates where the stream left off, ready for this chunk."""
    iterates.restart(params)
    iterates.n_steps = stream.steps
    iterates.batches.risk.cutoff = stream.cutoff if guarded else np.inf
    # A batch's weights sum to 1, so a chunk's own weight must enter the step.
    mean_weight = float(weights.sum()) / np.count_nonzero(weights)
    iterates.step_factor = mean_weight / (stream.weight / stream.rows)


def conclude(
    solver: MinibatchSolver,
    problem: LinearProblem | ClusterProblem,
    params: Floats,
    baseline: float,
    settings: Settings,
) -> Result:
    """Return the result of one chunk, unless its steps have diverged."""
    objective = evaluate(problem, params)[1]
    solver._check_progress(objective, baseline, final=not solver._chooses_model)
    monitor = Monitor(settings, 1, problem.floor, convex=False)
    monitor.passes = 1
    monitor.offer(params, objective)
    monitor.record(params, objective)
    return monitor.result()
