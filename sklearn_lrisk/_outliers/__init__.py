"""Which rows are outliers, for ``Truncated("auto")``. This code calls the solvers."""
