"""LSVRG, SGD and SRDA, the algorithms of the paper, and what only they need."""
