"""The choice between Newton and L-BFGS."""

from ..._problem.hessian import hessian_work
from ..._problem.linear import LinearProblem
from ..._problem.row_space import RowSpace
from .base import FullBatchSolver
from .feature_sets import FeatureSet
from .lbfgs import LBFGS
from .newton import Newton, hessian_fits

# Newton is chosen if one of its iterations is this cheap, or worth this many passes.
_CHEAP_WORK = 3e9
_CHEAP_PASSES = 300
# A working set or a row space has about as many features as there are rows. With this
# few it suits Newton, which deals with kinks far better.
_FEW_ROWS = 1000


def choose(problem: LinearProblem) -> FullBatchSolver:
    """Return the faster full-batch solver for a problem's shape and sparsity."""
    if (
        problem.has_kinks
        and (FeatureSet.suits(problem) or RowSpace.suits(problem))
        and problem.design.shape[0] * problem.shape[0] <= _FEW_ROWS
    ):
        return Newton()
    one_pass = problem.design.n_stored * problem.shape[0]
    cheap = hessian_work(problem) <= max(_CHEAP_WORK, _CHEAP_PASSES * one_pass)
    return Newton() if cheap and hessian_fits(problem) else LBFGS()
