"""Rows in which many features were set to one value, such as half-erased images.

No likelihood gives them away, since a blank is likelier than anything else.
"""

import numpy as np

from ..._problem.design.base import Design
from ..._utils.typing import Floats, Indices

_N_PROBES = 48  # rows of each group
_N_OTHERS = 2000  # rows among which their lookalikes are sought
_TIED = 0.75  # a feature is blank in a group if this share of its rows have one value
_MIN_FEATURES = 6  # fewer may be so by chance


def erasures(
    design: Design, rows: Indices, groups: Indices, units: Floats
) -> list[Floats]:
    """Return the erased values of each group that has some, with NaN for the rest.

    The rows are in random order. A class may have blank features by nature, as a 1 has
    at its sides. But then the rows that match it in the other features have them too.
    """
    members = [rows[groups == j][:_N_PROBES] for j in range(groups.max() + 1)]
    X = design.gather(np.concatenate([rows[:_N_OTHERS], *members]))
    n_others = min(len(rows), _N_OTHERS)
    middle = np.median(X[:_N_PROBES], axis=0)
    standard = ((X - middle) / units.astype(X.dtype)).astype(np.float32, copy=False)
    others, squares = standard[:n_others], standard[:n_others] ** 2
    found, end = {}, n_others
    for group, own in enumerate(members):
        part, end = slice(end, end + len(own)), end + len(own)
        values = np.sort(X[part], axis=0)[len(own) // 2]
        blank = (X[part] == values).mean(axis=0) >= _TIED
        if blank.sum() < _MIN_FEATURES or len(own) < _N_PROBES // 6:
            continue
        distances = squares @ (~blank).astype(np.float32)
        distances = distances - 2 * (standard[part] * ~blank) @ others.T
        distances[own[:, None] == rows[:n_others]] = np.inf
        # A feature is erased if most of the lookalikes have another value there.
        differ = (X[distances.argmin(axis=1)] != values).mean(axis=0)
        erased = blank & (differ >= 0.5)
        if erased.sum() >= _MIN_FEATURES:
            found[group] = np.where(erased, values, np.nan)
    # Lookalikes can mislead. A true erasure is rare outside the groups that show one.
    votes, true = np.where(np.isin(groups[:n_others], list(found)), 1, -1), []
    for values in sorted(found.values(), key=lambda values: np.isnan(values).sum()):
        matches = ((X[:n_others] == values) | np.isnan(values)).all(axis=1)
        if votes @ matches > 0:
            votes[matches] = 0
            true.append(values)
    return true
