"""The race among starts: all run briefly, and fewer and fewer of the best go on."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from ..._problem.covariance import DegenerateCovariance
from ..._utils.typing import Floats
from .._monitor import Result


class Heat(NamedTuple):
    """One round of a race."""

    run: Callable[[Floats], Result]
    n_entrants: int | None = None  # the best of the previous heat, or None for all
    # Whether the rows are those of the previous heat. A settled run then just stays.
    same_rows: bool = False


def race(
    starts: Iterable[Floats],
    heats: Iterable[Heat],
    rank: Callable[[Result], Any],
    finished: Iterable[Result] = (),
) -> list[Result]:
    """Return the runs of the last heat, from the least ``rank`` to the greatest.

    ``finished`` runs have been through the first heat already. Runs of equal rank have
    found the same optimum, so only the first of them goes on. A mixture whose
    covariance collapses drops out.
    """
    ranking: list[Result] | None = None
    for run, n_entrants, same_rows in heats:
        if ranking is not None:
            entrants = ranking[:n_entrants]
            finished = [old for old in entrants if same_rows and old.converged]
            starts = [
                old.params for old in entrants if not (same_rows and old.converged)
            ]
        runs = {rank(result): result for result in finished}
        for start in starts:
            with suppress(DegenerateCovariance):
                result = run(start)
                runs.setdefault(rank(result), result)
                if result.interrupted:
                    return [replace(runs[min(runs)], interrupted=True)]
        ranking = [runs[key] for key in sorted(runs)]
    return ranking or []


def rounded(objective: float) -> float:
    """Round an objective to ten digits, so that runs at the same optimum tie."""
    return float(f"{objective:.9e}")
