"""The algorithms that fit the estimators, as objects that hold their options."""

from ._convex.solvers import LBFGS, InteriorPoint, Newton, ProximalNewton, Simplex
from ._nonconvex.lloyd import Lloyd
from ._stochastic.lsvrg import LSVRG
from ._stochastic.sgd import SGD
from ._stochastic.srda import SRDA

__all__ = [
    "LBFGS",
    "LSVRG",
    "SGD",
    "SRDA",
    "InteriorPoint",
    "Lloyd",
    "Newton",
    "ProximalNewton",
    "Simplex",
]
