"""What the three estimators share."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import validate_data

from ._dask import gathered, in_row_blocks, is_dask
from ._parameters import check_number
from ._problem.design import Design, LocalDesign
from ._progress import CallbackSupportMixin
from ._typing import Floats, MatrixLike, RandomStateLike
from ._validation import MATRIX_FORMAT, canonical, check_sample_weight
from .solvers._base import Solver
from .solvers._monitor import Monitor

_EXAMPLE_OBJECTS = {"spectrum": "Superquantile()", "solver": "solvers.SGD()"}


class SpectralEstimator(CallbackSupportMixin, BaseEstimator):
    """Checks of the common parameters and of the data, and the common results."""

    tol: float
    n_init: int | str
    random_state: RandomStateLike
    verbose: int

    def set_params(self, **params: Any) -> Self:
        """Set parameters, those of the spectrum and of the solver included.

        Parameters
        ----------
        **params : dict
            Values by name, such as ``alpha`` or ``spectrum__q``.

        Returns
        -------
        self
            The estimator.
        """
        for key in params:
            name, nested, _ = key.partition("__")
            owner = params.get(name, getattr(self, name, None))
            if nested and name in _EXAMPLE_OBJECTS and isinstance(owner, str):
                raise ValueError(
                    f"Cannot set {key}, because {name}={owner!r} is a string. Pass the "
                    f"object instead, such as {name}={_EXAMPLE_OBJECTS[name]}."
                )
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        # A fit that fails after reading X has already set n_features_in_.
        return hasattr(self, "coef_") or hasattr(self, "cluster_centers_")

    def _check_params(self) -> None:
        check_number("tol", self.tol, 0)
        check_number("n_init", self.n_init, 1, integer=True, also=["auto"])
        if not isinstance(self.verbose, np.bool_):
            check_number("verbose", self.verbose, 0, integer=True)

    def _generator(self) -> np.random.Generator:
        """Return a random stream that belongs to one fit."""
        seeds = check_random_state(self.random_state).randint(2**31 - 1, size=4)
        return np.random.default_rng(seeds)

    def _check_matrix(self, X: MatrixLike, reset: bool = False) -> MatrixLike:
        return canonical(validate_data(self, X, reset=reset, **MATRIX_FORMAT))

    def _check_data(
        self,
        X: MatrixLike,
        sample_weight: ArrayLike | None,
        solver: Solver | None,
        reset: bool,
    ) -> tuple[Design, Floats]:
        """Return the access to X, and the sample weights."""
        design: Design
        if not is_dask(X):
            design = LocalDesign(self._check_matrix(X, reset))
        elif solver is not None and solver._stochastic:
            raise ValueError(
                f"{solver!r} draws single rows, so it cannot run on a Dask array. Call "
                "fit with the default solver, or partial_fit on each computed block."
            )
        else:
            from ._problem.dask_design import DaskDesign

            design = DaskDesign(in_row_blocks(self, X, reset))
        return design, check_sample_weight(gathered(sample_weight), design.shape[0])

    def _store_run(self, solver: Solver, monitor: Monitor) -> None:
        self.solver_ = solver
        self.n_iter_ = monitor.n_iter
        self.objective_ = float(monitor.objective)
        self.history_ = monitor.history()
