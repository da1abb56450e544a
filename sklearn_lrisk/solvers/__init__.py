"""The algorithms that fit the estimators, as objects that hold their options."""

from ._lbfgs import LBFGS
from ._lloyd import Lloyd
from ._lsvrg import LSVRG
from ._newton import Newton
from ._sgd import SGD
from ._srda import SRDA

__all__ = ["LBFGS", "LSVRG", "SGD", "SRDA", "Lloyd", "Newton"]
