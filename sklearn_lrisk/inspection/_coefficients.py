"""Bootstrap intervals for a linear model's coefficients."""

from __future__ import annotations

import sys
from copy import copy
from threading import RLock
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtr, stdtrit
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted
from tqdm import tqdm

from .._problem.convex.linear import LinearProblem
from .._utils.alignment import aligned
from .._utils.feature_names import feature_names
from .._utils.group_labels import check_groups
from .._utils.jobs import run_jobs
from .._utils.parameters import check_number
from .._utils.sizes import MAX_RESAMPLES, check_size
from .._utils.typing import Floats, Indices, MatrixLike, RandomStateLike
from .._utils.warn import warn, warn_of_many
from ..linear_model._base import LinearModel
from ..linear_model._rules import check_bounds
from ..linear_model._search import PathSearch
from ._leverage import Correction, correction
from ._refits import Refits, parameters
from ._units import SamplingUnits
from ._unwrap import innermost

# Progress is shown once the refits have taken this many seconds.
_PATIENCE = 3.0
_EXACTNESS = 1e-3  # a refit is then within a few percent of a standard error
_LEAST_TOL = 1e-11  # round-off often keeps a smaller one from being proven


class _Bar(tqdm):
    """A bar without tqdm's thread, or its lock, which would fix the start method."""

    monitor_interval = 0


_Bar.set_lock(RLock())


def coefficient_intervals(
    estimator: Any,
    X: MatrixLike,
    y: ArrayLike,
    *,
    level: float = 0.95,
    n_resamples: int = 200,
    sample_weight: ArrayLike | None = None,
    sample_group: ArrayLike | None = None,
    n_jobs: int | None = None,
    random_state: RandomStateLike = None,
    groups: ArrayLike | None = None,
    weight_type: str = "observation",
) -> dict[str, NDArray[Any]]:
    """Return standard errors and confidence intervals, by the Bayesian bootstrap.

    The model is refitted under random weights of the rows, so no rare class or category
    is ever missing. A trimmed regression chooses its rows anew each time. Where few
    rows or groups decide a coefficient, the refits vary too little, and its interval is
    widened to make up for that. Read more in :ref:`coefficient-intervals`.

    The intervals describe the spread of the penalised fit. They do not undo its
    shrinkage, and are no test of a feature that L1 has selected or that a bound holds.
    On a terminal, a run of more than a few seconds shows its progress.

    Parameters
    ----------
    estimator : estimator
        A linear model of this package, which is not changed. Unless it is fitted, a
        copy is. It may lie inside a pipeline, a search or a
        :class:`~sklearn.compose.TransformedTargetRegressor`, which are not refitted in
        the resamples. Nor does a cross-validating estimator choose again.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The training features.
    y : array-like of shape (n_samples,)
        The training targets.
    level : float in (0, 1), default=0.95
        The chance that an interval is to cover its coefficient.
    n_resamples : int, default=200
        The number of refits.
    sample_weight : array-like of shape (n_samples,), default=None
        As given to ``fit``. See ``weight_type``.
    sample_group : array-like of shape (n_samples,) or (n_samples, k), default=None
        As given to ``fit``. Rows are resampled within their groups.
    n_jobs : int, default=None
        The number of parallel jobs, which does not change the result.
    random_state : int, RandomState instance or None, default=None
        Seeds the weights, and an estimator that has no seed of its own.
    groups : array-like of shape (n_samples,), default=None
        Labels of rows that are not independent, such as those of one patient or site.
        Each group is resampled whole, whatever its rows' weights mean. Unlike
        ``sample_group``, it does not change the model.
    weight_type : {"observation", "frequency"}, default="observation"
        "observation" says that each row is one observation, as with exposures and
        survey weights. "frequency" says that a weight counts copies of its row.

    Returns
    -------
    dict of ndarray
        Columns for a data frame: ``name``, ``estimate``, ``std_error``, ``low``,
        ``high`` and ``p_value``. The last is two-sided, for a coefficient of 0, and is
        below ``1 - level`` if the interval leaves out 0. The first row is the
        intercept. With more than two classes, each has such a block of rows, and there
        is a column ``class``. Where resampling cannot work, the last four columns are
        NaN, and a warning says why.

    References
    ----------
    D. Rubin, "The Bayesian bootstrap", The Annals of Statistics, 1981.

    Examples
    --------
    >>> from sklearn.datasets import make_regression
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> from sklearn_lrisk.inspection import coefficient_intervals
    >>> X, y = make_regression(300, 2, n_informative=1, noise=20, random_state=1)
    >>> table = coefficient_intervals(SpectralRiskRegressor(), X, y, random_state=0)
    >>> table["name"].tolist()
    ['intercept', 'x0', 'x1']
    >>> (table["p_value"] < 0.05).tolist()
    [False, True, False]
    """
    check_number("level", level, 0, 1, ends="()")
    check_number("n_resamples", n_resamples, 2, integer=True)
    check_size("n_resamples", n_resamples, MAX_RESAMPLES)
    seeds = check_random_state(random_state).randint(2**31 - 1, size=n_resamples + 1)
    X, y, sample_weight, sample_group, groups = aligned(
        X=X, y=y, sample_weight=sample_weight, sample_group=sample_group, groups=groups
    )
    if not isinstance(estimator, LinearModel):
        try:
            check_is_fitted(estimator)
        except NotFittedError as error:
            if sample_weight is not None or sample_group is not None:
                raise ValueError(
                    f"Fit the {type(estimator).__name__} first, so that sample_weight "
                    "and sample_group reach the right steps."
                ) from error
            estimator = clone(estimator).fit(X, y)
    model, X, y, names = innermost(estimator, X, y)
    if isinstance(model, PathSearch):
        if not hasattr(model, "alpha_"):
            model = clone(model).fit(X, y, sample_weight, sample_group)
        model = model._chosen()
    model = _for_refits(model, sample_group is not None, int(seeds[0]))
    units = SamplingUnits.of(len(y), sample_weight, groups, weight_type)
    if model._was_weighted and sample_weight is None:
        warn(
            "The model was fitted with sample_weight, and coefficient_intervals got "
            "none. The table describes the unweighted fit. Pass the same sample_weight."
        )
    model.fit(X, y, sample_weight=sample_weight, sample_group=sample_group)
    # The refits are to vary in their rows alone, so each "auto" keeps its value.
    model.alpha, model.mean_share = model.alpha_, model.mean_share_
    if hasattr(model, "loss_"):
        model.loss = model.loss_
    # A resample changes the objective by about one part in `units.total`. A refit that
    # is less exact than that would stay at its start, and so show no spread.
    model.tol = min(model.tol, max(_EXACTNESS / units.total, _LEAST_TOL))
    refits = Refits(model, X, y, sample_weight, sample_group)
    problem, estimate = refits.problem, parameters(vars(model))
    names = ["intercept", *(names or feature_names(model))]
    strata: Indices = np.zeros(len(y), np.intp)
    if sample_group is not None:
        strata = check_groups(sample_group, len(y)).numbers
    if reason := units.why_too_few(problem.risk) or _why_fixed(units, strata):
        warn(f"The intervals are NaN, because {reason}")
        return _table(model, problem, names, np.full((4, len(estimate)), np.nan))
    is_shown = sys.stderr is not None and sys.stderr.isatty()
    jobs = (
        (_random_factors(units, strata, seed),)
        for seed in _Bar(seeds[1:], "Refits", disable=not is_shown, delay=_PATIENCE)
    )
    draws, warned = zip(*run_jobs(refits, jobs, n_jobs), strict=True)
    warn_of_many(list(warned))
    corrected = correction(problem, refits.params, units)
    if len(open_ones := np.flatnonzero(np.isnan(corrected.factors))):
        warn(
            f"{len(open_ones)} intervals are NaN, the first that of "
            f"{names[open_ones[0]]!r}. The rows that decide them are fitted exactly, "
            "so nothing shows their noise. Use fewer features, or raise alpha."
        )
    spreads = _spreads(estimate, np.array(draws), corrected, level)
    return _table(model, problem, names, spreads)


def _for_refits(model: Any, has_groups: bool, seed: int) -> Any:
    """Return a silent, seeded copy, whose fits are warm."""
    if not isinstance(model, LinearModel):
        raise ValueError(
            "coefficient_intervals needs a SpectralRiskRegressor or a "
            f"SpectralRiskClassifier; got {model!r}."
        )
    if hasattr(model, "groups_") and model.risk_over != "classes" and not has_groups:
        raise ValueError("The model was fitted over groups. Pass sample_group too.")
    # A fit replaces attributes and changes none in place, so a shallow copy is safe.
    model = copy(model)
    vars(model).pop("_skl_callbacks", None)
    model.warm_start, model.verbose = True, 0
    if not isinstance(model.random_state, int | np.integer):
        model.random_state = seed
    return model


def _why_fixed(units: SamplingUnits, strata: Indices) -> str | None:
    """Return why no resample can differ from the table, if none can."""
    active = units.weights > 0
    cells = np.unique(strata[active] * len(units.copies) + units.numbers[active])
    if len(cells) > len(np.unique(strata[active])):
        return None
    return "no group of sample_group holds more than one independent row or group."


def _random_factors(units: SamplingUnits, strata: Indices, seed: int) -> Floats:
    """Return random factors on the weights, which keep the total of each stratum."""
    # The exponential weights of a unit's copies add up to a gamma variable.
    drawn = units.reweighted(np.random.default_rng(seed).gamma(units.copies))
    given, totals = np.bincount(strata, units.weights), np.bincount(strata, drawn)
    drawn *= (given / np.where(totals, totals, 1))[strata]
    return drawn / np.where(units.weights, units.weights, 1)


def _spreads(
    estimate: Floats, draws: Floats, corrected: Correction, level: float
) -> Floats:
    """Return the standard errors, the reach down and up, and the p-values."""
    n_outputs = draws.shape[1] // len(corrected.factors)
    factors, freedoms = (np.tile(values, n_outputs) for values in corrected)
    # A small number of refits makes the spread uncertain too.
    freedoms = 1 / (1 / freedoms + 1 / (len(draws) - 1))
    deviations = draws - draws.mean(axis=0)
    # Each side has its own spread, since that of the refits may be skewed.
    down, up = (
        (np.maximum(side * deviations, 0) ** 2).sum(axis=0) / (len(draws) - 1)
        for side in (-1, 1)
    )
    sides = factors * np.sqrt([2 * down, 2 * up])
    toward_zero = np.maximum(np.where(estimate > 0, *sides), 1e-150)
    p_values = 2 * stdtr(freedoms, -np.abs(estimate) / toward_zero)
    reach = stdtrit(freedoms, (1 + level) / 2) * sides
    return np.vstack([factors * np.sqrt(down + up), reach, p_values])


def _table(
    model: Any, problem: LinearProblem, names: list[str], spreads: Floats
) -> dict[str, NDArray[Any]]:
    n_outputs, estimate = len(np.atleast_2d(model.coef_)), parameters(vars(model))
    limits, ranges = problem.penalty.limits, check_bounds(model, n_outputs)
    if limits is not None and problem.penalty.has_constraints:
        ranges = tuple(limits.ranges())
    # An intercept has no bounds.
    lower, upper = (
        np.insert(ends, 0, open_end, axis=1).ravel()
        for ends, open_end in zip(ranges, (-np.inf, np.inf), strict=True)
    )
    table = {
        "name": np.tile(names, n_outputs),
        "estimate": estimate,
        "std_error": spreads[0],
        "low": np.maximum(estimate - spreads[1], lower),
        "high": np.minimum(estimate + spreads[2], upper),
        "p_value": spreads[3],
    }
    if n_outputs == 1:
        return table
    return {"class": np.repeat(model.classes_, len(names))} | table
