"""A bounded sample of a table's distinct rows, whatever their order."""

import numpy as np

from ..._kernels.ordering import sort_with_order
from ..._problem.design.sample import draw_evenly, fingerprints
from ..._utils.typing import Floats, Indices
from .kmeans import ClusterProblem


def distinct_sample(
    problem: ClusterProblem,
    size: int,
    rng: np.random.Generator,
    scales: Floats | None = None,
    importance: Floats | None = None,
) -> tuple[Indices, Floats]:
    """Return up to ``size`` rows, with weights that stand for the whole table.

    The rows are sorted by a fixed projection of the features over their ``scales``. So
    the sample is the same however they are ordered, and whether repeated or weighted.
    ``importance`` multiplies a row's chance to be drawn, and divides its weight.
    """
    risk, active = problem.risk, np.flatnonzero(problem.risk.mass)
    keys = fingerprints(problem.design, scales)[active]
    keys, order = sort_with_order(np.fmin(keys, np.inf))
    firsts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    rows, mass = (
        active[order[firsts]],
        np.add.reduceat(risk.mass[active[order]], firsts),
    )
    if len(rows) > size:
        factors = np.ones(len(rows)) if importance is None else importance[rows]
        drawn, counts = draw_evenly(mass * factors, size, rng)
        rows, mass = rows[drawn], counts / factors[drawn]
    return rows, mass / mass.sum() * min(risk.total_weight, 1e300)
