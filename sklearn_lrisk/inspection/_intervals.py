"""Bootstrap intervals for a linear model's coefficients."""

import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from copy import copy
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.utils import check_random_state
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from .._utils.dask import gathered
from .._utils.groups import check_groups
from .._utils.names import feature_names
from .._utils.parameters import check_number
from .._utils.typing import Floats, Indices, MatrixLike, RandomStateLike
from .._utils.validation import check_sample_weight
from .._utils.warn import warn
from ..linear_model._base import LinearModel
from ..linear_model._search import PathSearch
from ._unwrap import innermost

# Progress is shown once the refits have taken this many seconds, and as often.
_PATIENCE = 3.0

T = TypeVar("T")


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
) -> dict[str, NDArray[Any]]:
    """Return standard errors and confidence intervals, by the Bayesian bootstrap.

    The model is refitted under random weights of the rows, so no rare class or category
    is ever missing. A trimmed model searches for its outliers anew each time. The
    intervals describe the spread of the penalised fit. They do not undo its shrinkage,
    and are no test of a feature that L1 has selected. A run of more than a few seconds
    shows its progress on standard error.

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
        As given to ``fit``. If all are integers, they count repeated rows. Otherwise
        each row is one observation.
    sample_group : array-like of shape (n_samples,) or (n_samples, k), default=None
        As given to ``fit``. Rows are resampled within their groups.
    n_jobs : int, default=None
        The number of parallel jobs, which does not change the result.
    random_state : int, RandomState instance or None, default=None
        Seeds the weights, and an estimator that has no seed of its own.

    Returns
    -------
    dict of ndarray
        Columns for a data frame: ``name``, ``estimate``, ``std_error``, ``low`` and
        ``high``. The last two are quantiles of the refits, widened if need be to hold
        the estimate. The first row is the intercept. With more than two classes, each
        has such a block of rows, and there is a column ``class``.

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
    >>> (table["low"] > 0).tolist()
    [False, True, False]
    """
    check_number("level", level, 0, 1, ends="()")
    check_number("n_resamples", n_resamples, 2, integer=True)
    seeds = check_random_state(random_state).randint(2**31 - 1, size=n_resamples + 1)
    y = gathered(y)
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
    model.fit(X, y, sample_weight=sample_weight, sample_group=sample_group)
    weights = check_sample_weight(gathered(sample_weight, "sample_weight"), len(y))
    strata: Indices = np.zeros(len(y), np.intp)
    if sample_group is not None:
        strata = check_groups(sample_group, len(y)).numbers
    groups = None if sample_group is None else strata
    refits = Parallel(n_jobs, return_as="generator")(
        delayed(_refit)(model, X, y, _resampled(weights, strata, seed), groups)
        for seed in seeds[1:]
    )
    # Threads that each change the warning filters may leave them changed.
    with warnings.catch_warnings():
        draws, missed = zip(*_with_progress(refits, n_resamples), strict=True)
    if any(missed):
        warn(
            f"{sum(missed)} of {n_resamples} refits did not converge, so the intervals "
            "may be off. Raise the estimator's max_iter or alpha.",
            ConvergenceWarning,
        )
    return _table(model, names or feature_names(model), np.array(draws), level)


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


def _resampled(weights: Floats, strata: Indices, seed: int) -> Floats:
    """Return random weights with the same total in each stratum."""
    rng = np.random.default_rng(seed)
    # The exponential weights of a row's copies add up to a gamma variable.
    are_counts = (weights == np.round(weights)).all()
    drawn = (
        rng.gamma(weights)
        if are_counts
        else weights * rng.exponential(size=len(weights))
    )
    totals = np.bincount(strata, drawn)
    return drawn * (np.bincount(strata, weights) / np.where(totals, totals, 1))[strata]


def _parameters(model: Any) -> Floats:
    return np.column_stack([model.intercept_, np.atleast_2d(model.coef_)]).ravel()


def _refit(
    model: Any, X: MatrixLike, y: Any, weights: Floats, groups: Indices | None
) -> tuple[Floats, bool]:
    """Return a refit's parameters, and whether it has failed to converge."""
    # The first fit has given any warning about the data.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = copy(model).fit(X, y, sample_weight=weights, sample_group=groups)
    return _parameters(model), any(w.category is ConvergenceWarning for w in caught)


def _with_progress(results: Iterable[T], total: int) -> Iterator[T]:
    start = shown = time.perf_counter()
    for count, result in enumerate(results, 1):
        now = time.perf_counter()
        if now - shown > _PATIENCE or (count == total and shown > start):
            shown, left = now, (now - start) * (total - count) / count
            line = f"Refitted {count} of {total} resamples, {left:.0f} s left"
            end = "\n" if count == total else ""
            print(f"\r{line:60}", end=end, file=sys.stderr, flush=True)
        yield result


def _table(
    model: Any, names: list[str], draws: Floats, level: float
) -> dict[str, NDArray[Any]]:
    n_outputs = len(np.atleast_2d(model.coef_))
    # This rule is unbiased for the tail's probability, however few the draws are.
    tails = (1 - level) / 2, (1 + level) / 2
    low, high = np.quantile(draws, tails, axis=0, method="weibull")
    estimate = _parameters(model)
    table = {
        "name": np.tile(["intercept", *names], n_outputs),
        "estimate": estimate,
        "std_error": draws.std(axis=0, ddof=1),
        "low": np.minimum(low, estimate),
        "high": np.maximum(high, estimate),
    }
    if n_outputs == 1:
        return table
    return {"class": np.repeat(model.classes_, len(names) + 1)} | table
