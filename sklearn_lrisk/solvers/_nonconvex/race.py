"""The race among starts: all run briefly, and fewer and fewer of the best go on."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from ..._utils.typing import Floats
from .._monitor import Result

# One round of a race: what runs from each start, and how many of the best go on.
Round = tuple[Callable[[Floats], Result], int | None]


def rounded(run: Result) -> float:
    """Return the objective to ten digits, so that runs at the same optimum tie."""
    return float(f"{run.objective:.9e}")


def race(
    starts: Iterable[Floats],
    rounds: Iterable[Round],
    rank: Callable[[Result], Any] = rounded,
) -> list[Result]:
    """Return the best runs of the last round, from the least ``rank`` to the greatest.

    Runs of equal rank have found the same optimum, so only the first of them goes on.
    """
    for run, n_going_on in rounds:
        runs: dict[Any, Result] = {}
        for start in starts:
            result = run(start)
            runs.setdefault(rank(result), result)
            if result.interrupted:
                return [replace(runs[min(runs)], interrupted=True)]
        ranking = [runs[key] for key in sorted(runs)[:n_going_on]]
        starts = [result.params for result in ranking]
    return ranking
