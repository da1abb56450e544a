"""LSVRG, SGD and SRDA: their step rules, their scaling, and streams."""
