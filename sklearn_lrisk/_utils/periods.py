"""Matching a benchmark, or weights, with a table of returns by date."""

from typing import Any


def by_period(X: Any, name: str, values: Any) -> Any:
    """Return the values in the order of the rows of X, if pandas has labelled both."""
    if not (hasattr(X, "reindex") and hasattr(values, "reindex")):
        return values
    periods, index = X.index, values.index
    # Beside dates, row numbers can only mean positions.
    is_positional = (index.dtype.kind == "i") != (periods.dtype.kind == "i")
    if is_positional or index.equals(periods):
        return values
    if not (index.is_unique and (rows := index.get_indexer(periods)).min() >= 0):
        raise ValueError(
            f"The index of {name} must hold each period in the index of X, and each "
            f"only once. To match them by position, pass {name}.to_numpy()."
        )
    return values.iloc[rows]
