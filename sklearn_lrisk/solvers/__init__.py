"""The algorithms that fit the estimators, as objects that hold their options."""

from ._full_batch.solvers import LBFGS, InteriorPoint, Newton, ProximalNewton
from ._kmeans.lloyd import Lloyd
from ._sgd import SGD
from ._stochastic.lsvrg import LSVRG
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
]
