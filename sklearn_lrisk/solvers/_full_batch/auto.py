"""The choice between Newton and L-BFGS."""

from ..._problem.hessian import hessian_work
from ..._problem.linear import LinearProblem
from ..._problem.row_space import RowSpace
from .base import FullBatchSolver
from .feature_sets import FeatureSet
from .interior import suits_interior
from .lbfgs import LBFGS
from .newton import Newton, hessian_fits

# Newton is chosen if one of its iterations is this cheap, or worth this many passes.
_CHEAP_WORK = 3e9
_CHEAP_PASSES = 300
# Where the interior-point method takes 15 iterations, L-BFGS takes thousands.
_PASSES_WITH_PATH = 3000
# A working set or a row space has about as many features as there are rows. With this
# few it suits Newton, which deals with kinks and ties far better.
_FEW_ROWS = 1000
# A Hessian has a block for each pair of classes, and L-BFGS's preconditioner one for
# each class. With more classes than this, only a Hessian that is all but free pays.
_FEW_CLASSES, _TRIVIAL_WORK = 10, 2e7


def choose(problem: LinearProblem) -> FullBatchSolver:
    """Return the faster full-batch solver for a problem's shape and sparsity."""
    design, n_outputs = problem.design, problem.shape[0]
    has_path = suits_interior(problem)
    if (
        (problem.has_kinks or has_path)
        and (FeatureSet.suits(problem) or RowSpace.suits(problem))
        and design.shape[0] * n_outputs <= _FEW_ROWS
    ):
        return Newton()
    passes = max(_CHEAP_PASSES * n_outputs, _PASSES_WITH_PATH * has_path)
    budget = max(_CHEAP_WORK, passes * design.n_stored)
    if n_outputs > _FEW_CLASSES and not has_path and _is_mild(problem):
        budget = _TRIVIAL_WORK
    cheap = hessian_work(problem) <= budget
    return Newton() if cheap and hessian_fits(problem) else LBFGS()


def _is_mild(problem: LinearProblem) -> bool:
    """Return whether L-BFGS finds the proof about as surely as Newton does."""
    risk = problem.risk
    has_ridge_alone = not (problem.has_kinks or problem.penalty.is_zero)
    return has_ridge_alone and risk.convex and risk.groups is None
