"""The algorithms that fit the estimators, as objects that hold their options."""

from ._full_batch.lbfgs import LBFGS
from ._full_batch.newton import Newton
from ._kmeans.lloyd import Lloyd
from ._sgd import SGD
from ._stochastic.lsvrg import LSVRG
from ._stochastic.srda import SRDA

__all__ = ["LBFGS", "LSVRG", "SGD", "SRDA", "Lloyd", "Newton"]
