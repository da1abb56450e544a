"""The linear models with built-in cross-validation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from .._utils.typing import RandomStateLike
from ..losses._base import Loss
from ..solvers._base import Solver
from ..spectra import Spectrum
from ._classifier import SpectralRiskClassifier
from ._docs import with_search_docs
from ._regressor import SpectralRiskRegressor
from ._rules import BoundsLike, ConstraintsLike, FactorsLike
from ._search import PathSearch


@with_search_docs
class SpectralRiskRegressorCV(PathSearch, SpectralRiskRegressor):
    """:class:`SpectralRiskRegressor`, with ``alpha`` chosen by cross-validation.

    {search}

    Examples
    --------
    >>> from sklearn.datasets import make_regression
    >>> from sklearn_lrisk import SpectralRiskRegressorCV
    >>> X, y = make_regression(100, 20, n_informative=3, noise=5, random_state=0)
    >>> model = SpectralRiskRegressorCV(l1_ratio=1).fit(X, y)
    >>> int((abs(model.coef_) > 2).sum())
    3
    """

    _plain = SpectralRiskRegressor

    def __init__(
        self,
        spectrum: Spectrum | str | Sequence[Spectrum | str] = "auto",
        *,
        alphas: int | ArrayLike = 30,
        l1_ratio: float | Sequence[float] = 0.0,
        cv: Any = None,
        scoring: Any = None,
        n_jobs: int | None = None,
        fit_intercept: bool = True,
        smoothing: float = 0.0,
        divergence: str = "chi2",
        solver: Solver | str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        n_init: int | str = "auto",
        warm_start: bool = False,
        random_state: RandomStateLike = None,
        verbose: int = 0,
        risk_over: str = "auto",
        loss: Loss | str = "squared_error",
        positive: bool = False,
        bounds: BoundsLike = None,
        constraints: ConstraintsLike = None,
        penalty_factor: FactorsLike = None,
        mean_share: float | str = "auto",
    ) -> None:
        self._keep(locals())


@with_search_docs
class SpectralRiskClassifierCV(PathSearch, SpectralRiskClassifier):
    """:class:`SpectralRiskClassifier`, with ``alpha`` chosen by cross-validation.

    {search}

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sklearn.preprocessing import scale
    >>> from sklearn_lrisk import SpectralRiskClassifierCV
    >>> X, y = load_wine(return_X_y=True)
    >>> SpectralRiskClassifierCV(alphas=[0.5, 50, 5000]).fit(scale(X), y).alpha_
    0.5
    """

    _plain = SpectralRiskClassifier

    def __init__(
        self,
        spectrum: Spectrum | str | Sequence[Spectrum | str] = "auto",
        *,
        alphas: int | ArrayLike = 30,
        l1_ratio: float | Sequence[float] = 0.0,
        cv: Any = None,
        scoring: Any = None,
        n_jobs: int | None = None,
        fit_intercept: bool = True,
        smoothing: float = 0.0,
        divergence: str = "chi2",
        solver: Solver | str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        n_init: int | str = "auto",
        warm_start: bool = False,
        random_state: RandomStateLike = None,
        verbose: int = 0,
        risk_over: str = "auto",
        class_weight: dict[Any, float] | str | None = None,
        positive: bool = False,
        bounds: BoundsLike = None,
        constraints: ConstraintsLike = None,
        penalty_factor: FactorsLike = None,
        mean_share: float | str = "auto",
    ) -> None:
        self._keep(locals())
