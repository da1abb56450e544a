"""What all the estimators share."""

from functools import wraps
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import validate_data

from .._problem.design.base import Design, LocalDesign
from .._risks.base import Risk
from .._utils.dask import in_row_blocks, is_dask
from .._utils.parameters import ParameterObject, check_number
from .._utils.pickling import Storable
from .._utils.sizes import MAX_STARTS, check_size
from .._utils.threads import serial_blas
from .._utils.typing import Floats, MatrixLike, Method, RandomStateLike
from .._utils.validation import (
    MATRIX_FORMAT,
    canonical,
    check_sample_weight,
    finite_only,
    is_plain,
)
from ..solvers._base import Solver
from ..solvers._monitor import Result
from ..solvers._streaming.state import Stream
from ..spectra import Spectrum, Truncated, _resolve_spectrum
from .progress import CallbackSupportMixin, with_callbacks

_MODELS = "coef_", "cluster_centers_", "means_"


def fit_method(method: Method) -> Method:
    """Run a fit with its callbacks and its threads, and undo it if it fails."""
    return undone_on_failure(with_callbacks(serial_blas()(method)))


def undone_on_failure(method: Method) -> Method:
    """Leave an estimator as it was, unless its fit finishes.

    A fit replaces attributes and changes none in place, so a shallow copy restores it.
    """

    @wraps(method)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        before = dict(vars(self))
        try:
            return method(self, *args, **kwargs)
        except BaseException:
            self.__dict__ = before
            raise

    return cast(Method, wrapper)


class SpectralEstimator(Storable, CallbackSupportMixin, BaseEstimator):
    """Checks of the common parameters and of the data, and the common results."""

    spectrum: Spectrum | str
    tol: float
    n_init: int | str
    random_state: RandomStateLike
    verbose: int
    _stream: Stream | None = None

    def set_params(self, **params: Any) -> Self:
        """Set parameters, those of the spectrum, the solver and the loss included.

        Parameters
        ----------
        **params : dict
            Values by name, such as ``alpha`` or ``spectrum__q``. A spectrum, a solver
            or a loss that was given as a string then becomes the object of that name.

        Returns
        -------
        self
            The estimator.
        """
        for key in list(params):
            name, _, inner = key.partition("__")
            owner = params.get(name, getattr(self, name, None))
            if inner and isinstance(owner, str):
                named = self._named(name, owner)
                params[name] = named.set_params(**{inner: params[key]})
        return super().set_params(**params)

    def _named(self, parameter: str, name: str) -> ParameterObject:
        """Return the object that a parameter's string stands for."""
        if parameter != "spectrum":
            raise ValueError(f"{parameter}={name!r} has no parameters to set.")
        return _resolve_spectrum(name)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        # A first chunk without weight sets other attributes, but gives no model.
        return any(hasattr(self, name) for name in _MODELS)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if self._stream is not None:
            state["_stream"] = self._stream.as_dict()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if state.get("_stream") is not None:
            self._stream = Stream.from_dict(state["_stream"])
        if "objective_" in state:
            self.__dict__ = self._later_attributes() | self.__dict__

    def _later_attributes(self) -> dict[str, Any]:
        """Return the defaults of the fitted attributes that a pickle may predate."""
        if "spectrum_" in vars(self):
            return {}
        return {"spectrum_": _resolve_spectrum(self.spectrum)}

    def _check_params(self) -> None:
        check_number("tol", self.tol, 0)
        check_number("n_init", self.n_init, 1, integer=True, also=["auto"])
        check_size("n_init", self._n_starts or 0, MAX_STARTS)
        if not isinstance(self.verbose, np.bool_):
            check_number("verbose", self.verbose, 0, integer=True)

    @property
    def _finds_outliers(self) -> bool:
        """Whether ``fit`` is to find how much to trim."""
        return isinstance(self.spectrum, Spectrum) and self.spectrum._is_automatic

    def _spectrum(self) -> Spectrum | str:
        """Return the spectrum, or a placeholder for ``Truncated("auto")``."""
        return Truncated(0.5) if self._finds_outliers else self.spectrum

    @property
    def _n_starts(self) -> int | None:
        return None if self.n_init == "auto" else int(self.n_init)

    def _generator(self) -> np.random.Generator:
        """Return a random stream that belongs to one fit."""
        seeds = check_random_state(self.random_state).randint(2**31 - 1, size=4)
        return np.random.default_rng(seeds)

    def _check_matrix(self, X: MatrixLike, reset: bool = False) -> MatrixLike:
        # On a small table the full check takes a tenth of a fit, and most of predict.
        if is_plain(X, 2) and not hasattr(self, "feature_names_in_"):
            if reset:
                self.n_features_in_ = X.shape[1]
            if X.shape[1] == self.n_features_in_:
                return np.require(X, requirements=["C", "A"])
        with finite_only():
            return canonical(validate_data(self, X, reset=reset, **MATRIX_FORMAT))

    def _in_memory(self, X: MatrixLike, reset: bool = False) -> Design:
        return LocalDesign(self._check_matrix(X, reset))

    def _check_data(
        self,
        X: MatrixLike,
        sample_weight: ArrayLike | None,
        reset: bool,
        allow_zero: bool = False,
    ) -> tuple[Design, Floats]:
        """Return the access to X and the sample weights, which must be aligned."""
        if not is_dask(X):
            design = self._in_memory(X, reset)
        else:
            from .._problem.design.dask_design import DaskDesign

            design = DaskDesign(in_row_blocks(self, X, reset))
        return design, check_sample_weight(sample_weight, design.shape[0], allow_zero)

    def _store_run(self, risk: Risk, solver: Solver, result: Result) -> None:
        self._store_history(risk, result)
        self.solver_ = solver
        self.objective_ = float(result.objective)

    def _store_history(self, risk: Risk, result: Result) -> None:
        self.spectrum_, self.n_iter_ = risk.spectrum, result.n_iter
        self.history_ = {
            name: np.array(column, float) for name, column in result.history.items()
        }
        if not result.provable:
            self.history_["dual_gap"][:] = np.nan
