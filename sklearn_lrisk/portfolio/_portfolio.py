"""The portfolio estimator."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import LinearConstraint
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._estimator.base import undone_on_failure
from .._risks.row_risk import RowRisk
from .._utils.feature_names import column_numbers, feature_names
from .._utils.parameters import check_number
from .._utils.pickling import Storable
from .._utils.typing import Floats, MatrixLike
from ..linear_model._rules import (
    BoundsLike,
    ConstraintsLike,
    FactorsLike,
    by_column,
    check_bounds,
    check_constraints,
)
from ..solvers._base import Solver
from ..spectra import Spectrum, Superquantile, _resolve_spectrum
from ._frontier import under_cap, with_floor
from ._market import Engine, Holding, Market
from ._returns import check_periods, check_returns

_CANCELLED = 1e-3  # weights that sum to this share of their sizes have no net position


class SpectralRiskPortfolio(Storable, BaseEstimator):
    """The weights of assets that give the least spectral risk, with a proof.

    By default the portfolio is long only and fully invested, and has the least mean
    loss in its worst 5% of the periods, or CVaR. Whatever is given by asset may be a
    number, an array, a dict or a Series.

    Read more in :doc:`/portfolios`.

    Parameters
    ----------
    spectrum : Spectrum or str, default="auto"
        The weight of each quantile of the losses, which must not fall. "auto" is
        ``Superquantile(0.95)``.
    bounds : pair or dict of pairs, default=(0, None)
        The least and the greatest weight of each asset. None is an open end. An asset
        that a dict or a Series leaves out has the default.
    budget : float or None, default=1.0
        The sum of the weights. None leaves it free.
    constraints : LinearConstraint or list of them, default=None
        Further limits on sums of weights, such as those of a sector.
    min_return : float, default=None
        The least mean return in one period, before costs.
    max_risk : float, default=None
        If given, the fit seeks the greatest mean return, less the costs, whose risk is
        at most this.
    previous_weights : by asset, default=None
        The present holdings. None, or an asset that is left out, is 0.
    costs : by asset, default=0.0
        What trading a weight of 1 costs, in the units of the returns. It is weighed
        against one period's risk, so divide it by the periods that you will hold for.
    solver : str or solver object, default="auto"
        As in :class:`SpectralRiskRegressor`.
    tol : float, default=1e-6
        The greatest ``dual_gap_``, as a share of the risk of the losses' sizes. The
        solver goes on for up to four more digits, which the weights need.
    max_iter : int, default=None
        The limit on the solver's iterations. None is the solver's own.
    verbose : int, default=0
        1 prints the objective as the fit runs.

    Attributes
    ----------
    weights_ : ndarray of shape (n_assets,)
        The weights.
    risk_ : float
        The risk of the losses, which are the benchmark's returns less the portfolio's.
    expected_return_ : float
        The portfolio's mean return, before costs.
    risk_contributions_ : ndarray of shape (n_assets,)
        Each asset's weight times its loss under ``risk_weights_``. They sum to
        ``risk_``.
    risk_weights_ : ndarray of shape (n_periods,)
        How much each period counts in the risk; they sum to 1.
    objective_ : float
        ``risk_`` plus the costs.
    dual_gap_ : float
        No portfolio's objective is lower by more than this. Under ``max_risk``, no
        portfolio with as much return has a risk that is.
    spectrum_ : Spectrum
        The spectrum that was used.
    n_iter_ : int
        The solver's iterations.
    n_features_in_ : int
        The number of assets seen in ``fit``.
    feature_names_in_ : ndarray of shape (`n_features_in_`,)
        Their names, if ``X`` had names that are all strings.

    See Also
    --------
    sklearn_lrisk.plotting.FrontierDisplay : The least risk for each return.

    Examples
    --------
    Two parts of the first asset to one of the second gain 1% in either period.

    >>> from sklearn_lrisk import SpectralRiskPortfolio
    >>> returns = [[0.02, -0.01], [0, 0.03]]
    >>> portfolio = SpectralRiskPortfolio().fit(returns)
    >>> portfolio.weights_.round(3), portfolio.predict(returns).round(3)
    (array([0.667, 0.333]), array([0.01, 0.01]))
    """

    loss = "linear"  # scorers and displays judge a model by its own
    _column_numbers: tuple[Any, ...] = ()

    def __init__(
        self,
        spectrum: Spectrum | str = "auto",
        *,
        bounds: BoundsLike = (0, None),
        budget: float | None = 1.0,
        constraints: ConstraintsLike = None,
        min_return: float | None = None,
        max_risk: float | None = None,
        previous_weights: FactorsLike = None,
        costs: FactorsLike = 0.0,
        solver: Solver | str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.spectrum = spectrum
        self.bounds = bounds
        self.budget = budget
        self.constraints = constraints
        self.min_return = min_return
        self.max_risk = max_risk
        self.previous_weights = previous_weights
        self.costs = costs
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.verbose = verbose

    def set_params(self, **params: Any) -> Self:
        """Set parameters, those of the spectrum included.

        Parameters
        ----------
        **params : dict
            Values by name, such as ``costs`` or ``spectrum__q``.

        Returns
        -------
        self
            The estimator.
        """
        if any(key.startswith("spectrum__") for key in params):
            params["spectrum"] = _spectrum(params.get("spectrum", self.spectrum))
        return super().set_params(**params)

    @undone_on_failure
    def fit(
        self,
        X: MatrixLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Find the weights.

        Parameters
        ----------
        X : array-like of shape (n_periods, n_assets)
            The assets' returns, such as 0.01 for a gain of 1%.
        y : array-like of shape (n_periods,), default=None
            A benchmark's returns. The risk is then that of falling short of them.
            Beside a frame, a Series is matched by its index, and so are the weights.
        sample_weight : array-like of shape (n_periods,), default=None
            Non-negative. An integer weight is the same as repeating the period.

        Returns
        -------
        self
            The fitted estimator.
        """
        for name in "min_return", "max_risk":
            check_number(name, getattr(self, name), -np.inf, ends="()", also=[None])
        market = self._market(X, y, sample_weight)
        if self.min_return is not None:
            market = with_floor(market, self.min_return)
        if self.max_risk is None:
            self._store(market, market.safest())
        else:
            self._store(market, under_cap(market, self.max_risk, self.tol or 1e-15))
        return self

    def predict(self, X: MatrixLike) -> Floats:
        """Return the portfolio's returns, before costs.

        Parameters
        ----------
        X : array-like of shape (n_periods, n_assets)
            The assets' returns.

        Returns
        -------
        ndarray of shape (n_periods,)
            The return in each period.
        """
        check_is_fitted(self)
        return check_returns(self, X, reset=False) @ self.weights_

    def score(
        self,
        X: MatrixLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        """Return minus the portfolio's risk, under its own spectrum.

        Parameters
        ----------
        X : array-like of shape (n_periods, n_assets)
            The assets' returns.
        y : array-like of shape (n_periods,), default=None
            A benchmark's returns.
        sample_weight : array-like of shape (n_periods,), default=None
            Non-negative weights.

        Returns
        -------
        float
            Greater is better. To compare spectra, judge all by one, with
            :func:`make_risk_scorer`.
        """
        returns = self.predict(X)
        benchmark, weights = check_periods(X, len(returns), y, sample_weight)
        return -RowRisk(self.spectrum_, weights).value(benchmark - returns)

    def _market(
        self, X: MatrixLike, y: ArrayLike | None, sample_weight: ArrayLike | None
    ) -> Market:
        """Check the table and the rules, and record the assets' names."""
        check_number("budget", self.budget, -np.inf, ends="()", also=[None])
        returns = check_returns(self, X, reset=True)
        self._column_numbers, d = column_numbers(self, X), returns.shape[1]
        benchmark, weights = check_periods(X, len(returns), y, sample_weight)
        risk = RowRisk(_spectrum(self.spectrum), weights)
        if not risk.convex:
            raise ValueError(
                "A portfolio needs a rising or constant spectrum, such as "
                f"Superquantile(0.95); got {risk.spectrum!r}."
            )
        A, low, high = check_constraints(self.constraints, d)
        ends = (-np.inf, np.inf) if self.budget is None else (self.budget, self.budget)
        rules = np.vstack([A, np.ones(d)]), np.r_[low, ends[0]], np.r_[high, ends[1]]
        previous, costs = (
            by_column(self, name, getattr(self, name), (d,), 0.0)
            for name in ("previous_weights", "costs")
        )
        if (wrong := ~np.isfinite(previous + costs) | (costs < 0)).any():
            raise ValueError(
                "costs and previous_weights must be finite, and costs not negative. "
                f"They are not for {feature_names(self)[wrong.argmax()]!r}."
            )
        regressor = Engine(
            risk.spectrum,
            loss="linear",
            fit_intercept=False,
            l1_ratio=1,
            warm_start=True,
            solver=self.solver,
            tol=self.tol,
            max_iter=self.max_iter,
            verbose=self.verbose,
        )
        bounds = np.vstack(check_bounds(self, 1, least=0.0))
        terms = bounds, LinearConstraint(*rules), previous, costs
        largest = np.abs(bounds[np.isfinite(bounds)]).max(initial=0)
        size = abs(self.budget or 0) or np.abs(previous).sum() or largest or 1.0
        return Market(returns, benchmark, risk, *terms, regressor, float(size))

    def _store(self, market: Market, holding: Holding) -> None:
        self.weights_, self.risk_weights_, self.dual_gap_, self.n_iter_ = holding
        weights, self.spectrum_ = self.weights_, market.risk.spectrum
        self.risk_ = market.risk_of(weights)
        self.objective_ = self.risk_ + market.cost_of(weights)
        self.expected_return_ = float(market.means @ weights)
        own = -weights * (self.risk_weights_ @ market.returns)
        # The benchmark's part is shared by weight, or by size if the weights cancel.
        sizes = np.abs(weights) + (not weights.any())
        shares = weights if abs(weights.sum()) > _CANCELLED * sizes.sum() else sizes
        self.risk_contributions_ = (
            own + (self.risk_ - own.sum()) * shares / shares.sum()
        )


def _spectrum(given: Spectrum | str) -> Spectrum:
    is_auto = isinstance(given, str) and given == "auto"
    return Superquantile(0.95) if is_auto else _resolve_spectrum(given)
