"""Checking ``positive``, ``bounds``, ``constraints`` and ``penalty_factor``."""

from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from .._problem.penalties.limits import Limits
from .._utils.feature_names import feature_names
from .._utils.sizes import MAX_VALUES, check_size
from .._utils.typing import LARGE, Floats, Mask

Ends: TypeAlias = tuple[ArrayLike | None, ArrayLike | None]
BoundsLike: TypeAlias = Ends | Bounds | list[Ends] | Mapping[Any, Ends] | None
ConstraintsLike: TypeAlias = LinearConstraint | list[LinearConstraint] | None
FactorsLike: TypeAlias = ArrayLike | Mapping[Any, float] | None

RULES = "positive", "bounds", "constraints", "penalty_factor"
_OPEN = -np.inf, np.inf


class InfeasibleError(ValueError):
    """No coefficients meet all the rules."""


def rules_in_use(model: Any) -> list[str]:
    """Return the names of those parameters that are not at their defaults."""
    values = (getattr(model, name) for name in RULES)
    unset = (value is None or value is False or value is np.False_ for value in values)
    return [name for name, is_unset in zip(RULES, unset, strict=True) if not is_unset]


def by_position(model: Any, n_outputs: int) -> dict[str, Any]:
    """Return the parameters that may name columns, as plain arrays."""
    params: dict[str, Any] = {}
    if model.bounds is not None:
        params["bounds"] = check_bounds(model, n_outputs)
    if model.penalty_factor is not None:
        params["penalty_factor"] = check_factors(model, None)
    return params


def check_factors(model: Any, limits: Limits | None) -> Floats | float:
    """Return the penalty's factor for each term."""
    given = model.penalty_factor
    n_constraints = 0 if limits is None else len(limits.matrix)
    if given is None and not n_constraints:
        return 1.0
    shape = (model.n_features_in_,)
    factors = by_column(model, "penalty_factor", given, shape, 1.0)
    if not 0 <= factors.min() <= factors.max() < np.inf:
        raise ValueError(
            "penalty_factor must be finite and not negative; got values from "
            f"{factors.min()} to {factors.max()}. To drop a feature, give it the "
            "bounds (0, 0)."
        )
    return np.append(factors, np.zeros(n_constraints))


def check_bounds(
    model: Any, n_outputs: int, least: float = -np.inf
) -> tuple[Floats, Floats]:
    """Return the lower and the upper bound of each coefficient.

    A column that a dict or a Series leaves out has the lower bound ``least``.
    """
    shape = n_outputs, model.n_features_in_
    lower, upper = np.full(shape, -np.inf), np.full(shape, np.inf)
    bounds = _in_one_of_two_forms(model.bounds, shape[1])
    if _has_labels(bounds):
        lower[:] = least
        for column, pair in _entries(model, "bounds", bounds):
            for ends, end, default in zip(
                (lower, upper), _pair(pair), _OPEN, strict=True
            ):
                ends[:, column] = _numbers("bounds", end, (n_outputs,), default)
    elif bounds is not None:
        lower[:], upper[:] = (
            by_column(model, "bounds", end, shape, default, rest)
            for end, default, rest in zip(
                _pair(bounds), _OPEN, (least, None), strict=True
            )
        )
    if positive := getattr(model, "positive", False):
        lower = np.maximum(lower, 0)
    if (empty := _are_empty(lower, upper)).any():
        where = tuple(np.argwhere(empty)[0])
        raise ValueError(
            f"bounds leave no usable value for {feature_names(model)[where[1]]!r}: its "
            f"lower bound is {lower[where]}, and its upper bound is {upper[where]}."
            + " positive=True makes each lower bound at least 0."
            * bool(positive)
        )
    return lower, upper


def check_limits(model: Any, outputs: Mask, always: bool) -> Limits | None:
    """Return the limits on these rows of ``coef_``: if there are any, or ``always``."""
    if not (always or set(rules_in_use(model)) - {"penalty_factor"}):
        return None
    lower, upper = (ends[outputs] for ends in check_bounds(model, len(outputs)))
    matrix, low, high = check_constraints(model.constraints, model.n_features_in_)
    if len(matrix) and len(outputs) > 1:
        raise ValueError(
            f"constraints need a model with one output, and y has {len(outputs)} "
            "classes. Use bounds, or put the classifier in a OneVsRestClassifier."
        )
    # A constraint without a coefficient or without an end binds nothing, or fails.
    has_terms = matrix.any(axis=1)
    binds = has_terms & ((low >= -LARGE) | (high <= LARGE))
    fails = ~has_terms & ((low > 0) | (high < 0))
    if binds.any():
        lower, upper = np.c_[lower, [low[binds]]], np.c_[upper, [high[binds]]]
    lower[lower < -LARGE], upper[upper > LARGE] = -np.inf, np.inf
    limits = None if fails.any() else Limits.if_feasible(lower, upper, matrix[binds])
    if limits is None:
        given = " and ".join(n for n in rules_in_use(model) if n != "penalty_factor")
        raise InfeasibleError(
            f"The constraints cannot all hold: no coefficients meet what is given in "
            f"{given}. Drop or widen some of them."
        )
    return limits if always or limits.has_end.any() else None


def check_constraints(given: Any, d: int) -> tuple[Floats, Floats, Floats]:
    """Return the matrix of all constraints, with its lower and its upper ends."""
    listed = [] if given is None else given
    parts = [(np.empty((0, d)), np.empty(0), np.empty(0))]
    n_values = 0
    for each in listed if isinstance(listed, list | tuple) else [listed]:
        if not isinstance(each, LinearConstraint):
            raise ValueError(
                "constraints must be a scipy.optimize.LinearConstraint or a list of "
                f"them; got {each!r}."
            )
        n_values += each.A.shape[0] * each.A.shape[1]
        what = "The number of rows in constraints, times that of features,"
        check_size(what, n_values, MAX_VALUES, "Use fewer of either, or bounds.")
        A = each.A.toarray() if sparse.issparse(each.A) else each.A
        if A.shape[1] != d:
            raise ValueError(
                f"constraints must have one column for each of the {d} features; got a "
                f"matrix of shape {A.shape}."
            )
        ends = (_numbers("constraints", end, (len(A),)) for end in (each.lb, each.ub))
        parts.append((_numbers("constraints", A, A.shape), next(ends), next(ends)))
    matrix, low, high = map(np.concatenate, zip(*parts, strict=True))
    if not np.isfinite(matrix).all():
        raise ValueError("constraints must have a finite matrix; got infinity in it.")
    if (empty := _are_empty(low, high)).any():
        row = empty.argmax()
        raise ValueError(
            f"constraints leave no usable value for their row {row}: its lower bound "
            f"is {low[row]}, and its upper bound is {high[row]}."
        )
    return matrix, low, high


def _are_empty(lower: Floats, upper: Floats) -> Mask:
    return (lower > upper) | (lower > LARGE) | (upper < -LARGE)


def _has_labels(values: Any) -> bool:
    """Return whether this is a dict, or a Series or a frame of pandas."""
    return hasattr(values, "items")


def _has_length(values: Any, length: int) -> bool:
    return np.iterable(values) and len(list(values)) == length


def _in_one_of_two_forms(bounds: Any, d: int) -> Any:
    """Turn SciPy's forms of bounds into a pair of ends, or a pair for each column."""
    if isinstance(bounds, Bounds):
        return bounds.lb, bounds.ub
    if _has_labels(bounds) or not _has_length(bounds, d):
        return bounds
    if not all(_has_length(each, 2) for each in bounds):
        return bounds
    if d != 2:
        return dict(enumerate(bounds))
    # A tuple is the documented pair of ends, unless it holds SciPy's tuples.
    kinds = tuple if isinstance(bounds, tuple) else (tuple, list)
    if isinstance(bounds, np.ndarray) or all(isinstance(e, kinds) for e in bounds):
        raise ValueError(
            f"bounds={bounds!r} is ambiguous with two features: it may be (lower, "
            "upper), or a pair for each feature. Pass scipy.optimize.Bounds(lower, "
            "upper), or a dict from each column to its pair."
        )
    return bounds


def by_column(
    model: Any,
    name: str,
    values: Any,
    shape: tuple[int, ...],
    default: float,
    rest: float | None = None,
) -> Floats:
    """Return floats whose last axis is the columns of X. Labels outrank positions.

    None stands for the ``default``, and so does a missing label, unless ``rest`` does.
    """
    if not _has_labels(values):
        return _numbers(name, values, shape, default)
    result = np.full(shape, default if rest is None else rest)
    for column, value in _entries(model, name, values):
        result[..., column] = _numbers(name, value, shape[:-1], default)
    return result


def _entries(model: Any, name: str, values: Any) -> Iterator[tuple[int, Any]]:
    """Yield the position of each labelled column, with its value."""
    d, seen = model.n_features_in_, set()
    labels = getattr(model, "feature_names_in_", ())
    # A number is a position, unless pandas has it as the label of a column.
    numbered = () if isinstance(values, Mapping) else model._column_numbers
    names = {key: j for j, key in enumerate(numbered or labels)}
    for key, value in values.items():
        is_index = isinstance(key, Integral) and not (isinstance(key, bool) or numbered)
        column = int(key) % d if is_index and -d <= int(key) < d else names.get(key)
        if column is None:
            advice = (
                f"Its columns begin with {list(names)[:5]}."
                if names
                else "It has no column names. In a pipeline, "
                "set_output(transform='pandas') passes them on."
            )
            raise ValueError(
                f"{name} has the key {key!r}, which is no name or index of the {d} "
                f"columns of X. {advice}"
            )
        if column in seen:
            raise ValueError(f"{name} gives the column {key!r} twice.")
        seen.add(column)
        yield column, value


def _pair(pair: Any) -> Any:
    if not _has_length(pair, 2):
        raise ValueError(
            "bounds must be a pair (lower, upper), a scipy.optimize.Bounds, or a list "
            f"or a dict with a pair for each column; got {pair!r}."
        )
    return pair


def _numbers(
    name: str, values: Any, shape: tuple[int, ...], missing: float = np.nan
) -> Floats:
    """Return floats of this shape, with ``missing`` in place of None."""
    try:
        array = np.asarray(values)
        if array.dtype == object:
            array = np.where(np.equal(array, np.array(None)), missing, array)
        array = array.astype(
            float, casting="unsafe" if array.dtype == object else "same_kind"
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers; got {values!r}.") from error
    if np.isnan(array).any():
        raise ValueError(f"{name} must not hold NaN; got {values!r}.")
    try:
        return np.broadcast_to(array, shape)
    except ValueError as error:
        wanted = shape[1:] if shape[:1] == (1,) else shape
        raise ValueError(
            f"{name} has an entry of shape {array.shape}, where a number or the shape "
            f"{wanted} is needed."
        ) from error
