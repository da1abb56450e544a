"""Keeping outliers out of a trimmed stream.

Ranking within a batch is not enough: some batch holds more than its share of
outliers, and one step on a sentinel such as -999 ruins the model. So a trimmed stream
holds its first rows until they give a robust start, and then ignores every loss far
above the kept quantile of the recent ones.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._problem.design.base import Design
from ..._problem.trimming import mostly_trimmed
from ..._risks.base import Risk
from ..._utils.robust import median_and_mad
from ..._utils.typing import Floats, Indices, Mask
from .state import Held, Stream

_ROWS_PER_FEATURE = 16  # a robust start needs this many rows for each feature
_MIN_HELD = 256  # with fewer rows, the share of outliers among them varies too much
_MAX_HELD = 1024  # bounds the size of the stored state
# The number of recent losses that estimate the quantile.
WINDOW = 1024
# The cutoff is this multiple of that quantile. Below it, each batch's ranking decides.
_MARGIN = 10.0
# The most that the cutoff grows in one window, so that a burst cannot lift it.
_MAX_GROWTH = 100.0
# A feature's value is a sentinel beyond this many median absolute deviations.
_FENCE = 50.0
# Fewer rows than this say little about a class.
_MIN_CLASS_ROWS = 100


def safe_share(risk: Risk, n_rows: int) -> float:
    """Return the share that the spectrum keeps, less three of its standard errors."""
    kept = risk.shape.end
    return max(kept - 3 * np.sqrt(kept * (1 - kept) / n_rows), min(kept, 0.5))


def window_of(weights: Floats) -> Indices:
    """Return evenly spaced rows that stand for the recent ones after a whole fit."""
    rows = np.flatnonzero(weights)
    return rows[:: max(len(rows) // WINDOW, 1)]


def hold(
    stream: Stream, design: Design, targets: Floats, weights: Floats
) -> tuple[Stream, Held | None]:
    """Store a chunk's rows, until there are enough for a robust start.

    The stream must have counted the chunk already. Each time that the number of rows
    has doubled, they are also returned, so that the caller can start anew from them.
    """
    rows = np.flatnonzero(weights)
    n_before = stream.rows - len(rows)
    if n_before and stream.held is None:
        return stream, None
    rows = rows[:: max(len(rows) // (2 * _MAX_HELD), 1)]
    held = design.gather(rows), targets[rows], weights[rows]
    if stream.held is not None:
        tables = stream.held[0], held[0]
        X = (
            sparse.vstack([sparse.csr_array(table) for table in tables], format="csr")
            if any(map(sparse.issparse, tables))
            else np.vstack(tables)
        )
        held = X, np.r_[stream.held[1], held[1]], np.r_[stream.held[2], held[2]]
    needed = np.clip(_ROWS_PER_FEATURE * design.shape[1], _MIN_HELD, _MAX_HELD)
    doubled = stream.rows.bit_length() > n_before.bit_length()
    enough = doubled and stream.rows >= needed
    return replace(stream, held=None if enough else held), held if doubled else None


def with_cutoff(
    stream: Stream, risk: Risk, losses: Floats, weights: Floats, least: float
) -> Stream:
    """Return the state once it has seen the losses of a chunk, before any step."""
    recent = np.array([losses, weights])[:, weights > 0]
    n_new, limit = recent.shape[1], np.inf
    if stream.recent is not None:
        if stream.recent.shape[1] >= _MIN_HELD and stream.cutoff > 0:
            limit = stream.cutoff * _MAX_GROWTH ** min(n_new / WINDOW, 1)
        recent = np.hstack([stream.recent, recent])
    level = safe_share(risk, recent.shape[1])
    cutoff = min(_MARGIN * risk.on(recent[1]).quantile(recent[0], level), limit)
    return replace(stream, recent=recent[:, -WINDOW:].copy(), cutoff=max(cutoff, least))


def find_fences(design: Design, weights: Floats) -> tuple[Indices, Floats, Floats]:
    """Return the features that have a robust scale, and their usual range."""
    columns = np.flatnonzero(design.centerable)
    X = design.take(np.flatnonzero(weights)[:_MAX_HELD]).select(columns).X
    medians, mads = median_and_mad(X)
    medians, reach = medians[mads > 0], _FENCE * mads[mads > 0]
    return columns[mads > 0], medians - reach, medians + reach


def within_fences(stream: Stream, design: Design) -> Mask:
    """Return the rows that may set the features' scales, whatever their losses."""
    assert stream.fences is not None
    columns, low, high = stream.fences
    X = design.select(columns).X
    return ((low <= X) & (high >= X)).all(axis=1)


def count_classes(stream: Stream, totals: Floats) -> tuple[Stream, Mask]:
    """Add a chunk's class totals. Return the classes that are now mostly trimmed."""
    before = (
        np.zeros_like(totals) if stream.class_totals is None else stream.class_totals
    )
    was, now = (mostly_trimmed(t, _MIN_CLASS_ROWS) for t in (before, before + totals))
    return replace(stream, class_totals=before + totals), now & ~was
