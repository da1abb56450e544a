"""The choice between Newton and L-BFGS."""

from ..._problem.hessian import hessian_work
from ..._problem.linear import LinearProblem
from .base import FullBatchSolver
from .lbfgs import LBFGS
from .newton import Newton, hessian_fits

# Newton is chosen if one of its iterations is this cheap, or worth this many passes.
_CHEAP_WORK = 3e9
_CHEAP_PASSES = 300


def choose(problem: LinearProblem) -> FullBatchSolver:
    """Return the faster full-batch solver for a problem's shape and sparsity."""
    one_pass = problem.design.n_stored * problem.shape[0]
    cheap = hessian_work(problem) <= max(_CHEAP_WORK, _CHEAP_PASSES * one_pass)
    return Newton() if cheap and hessian_fits(problem) else LBFGS()
