"""Running a search's branches on all folds, and tabulating their scores."""

from collections.abc import Callable, Iterator
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import rankdata

from .._utils.jobs import run_jobs
from .._utils.typing import Floats, Indices
from .._utils.warn import Warned, warn_of_many
from ._folds import Branch, FoldResult, OwnRisk, Table, run_fold

Fold = tuple[Indices, Indices]  # the training rows, and the held-out ones

# A grid goes on while a step gains this share of the spread of the folds' scores.
_WORTHWHILE = 0.01
_MORE = 1 / 3  # it then grows by this share of its length
_DEEPEST = 1e-16  # of its first alpha; a lighter penalty is round-off


class Run(NamedTuple):
    """One branch on all folds. The last axis of each array runs over its alphas."""

    branch: Branch
    tables: Floats  # the scores, the times to fit and the times to score, by fold
    pooled: Floats  # the scores of all folds' losses together; empty under `scoring`
    warned: list[list[Warned]]

    @property
    def deciding(self) -> Floats:
        """The scores by which the alphas are ranked."""
        return self.pooled if len(self.pooled) else self.tables[0].mean(axis=0)

    def followed_by(self, other: "Run") -> "Run":
        """Return the run over the alphas of both."""
        return Run(
            self.branch._replace(alphas=np.r_[self.branch.alphas, other.branch.alphas]),
            np.concatenate([self.tables, other.tables], axis=-1),
            np.r_[self.pooled, other.pooled],
            self.warned + other.warned,
        )


def run_branches(
    branches: list[Branch],
    folds: list[Fold],
    table: Table,
    n_jobs: int | None,
    report: Callable[[str], None],
) -> list[Run]:
    """Run every branch on every fold."""
    jobs = [(b, table, *f) for b, f in product(branches, folds)]
    finished, runs = _reported(jobs, n_jobs, report), []
    held_out = np.concatenate([test for _, test in folds])
    for branch in branches:
        own, pooled = list(islice(finished, len(folds))), np.empty(0)
        if isinstance(branch.scoring, OwnRisk):
            losses = np.hstack([fold.losses for fold in own])
            pooled = branch.scoring.scores(losses, held_out)
        tables = [(fold.scores, fold.fit_times, fold.score_times) for fold in own]
        warned = [fit for fold in own for fit in fold.warned]
        runs.append(Run(branch, np.stack(tables, axis=1), pooled, warned))
    return runs


def _reported(
    jobs: list[Any], n_jobs: int | None, report: Callable[[str], None]
) -> Iterator[FoldResult]:
    """Run the jobs, and report each as it ends."""
    for number, fold in enumerate(run_jobs(run_fold, jobs, n_jobs), 1):
        report(f"Path {number} of {len(jobs)}: best score {fold.scores.max():.6g}")
        yield fold


def lower_branches(runs: list[Run]) -> list[Branch]:
    """Return how each geometric grid goes on, if the best score still improves."""
    best = max(runs, key=lambda run: np.fmax.reduce(run.deciding, initial=-np.inf))
    scores, alphas = best.deciding, best.branch.alphas
    if len(alphas) == 1 or alphas[-1] <= _DEEPEST * alphas[0]:
        return []
    gain = scores[-1] - np.fmax.reduce(scores[:-1])
    if not gain > _WORTHWHILE * best.tables[0, :, -1].std():
        return []
    steps = np.arange(np.ceil(_MORE * len(alphas))) + 1
    grids = (run.branch.alphas for run in runs)
    return [
        run.branch._replace(alphas=grid[-1] * (grid[-1] / grid[-2]) ** steps)
        for run, grid in zip(runs, grids, strict=True)
    ]


def results_table(runs: list[Run], scoring: Any) -> dict[str, Any]:
    """Return ``cv_results_``, and pass on the fits' warnings."""
    warn_of_many([fit for run in runs for fit in run.warned])
    params = [
        candidate(alpha, run.branch.model.l1_ratio, run.branch.model.spectrum)
        for run in runs
        for alpha in run.branch.alphas.tolist()
    ]
    results = {f"param_{k}": _column([row[k] for row in params]) for k in params[0]}
    results["params"] = params
    tables = np.concatenate([run.tables for run in runs], axis=-1)
    results |= {f"split{i}_test_score": row for i, row in enumerate(tables[0])}
    for key, values in zip(
        ("test_score", "fit_time", "score_time"), tables, strict=True
    ):
        results[f"mean_{key}"] = values.mean(axis=0)
        results[f"std_{key}"] = values.std(axis=0)
    if scoring is None:
        results["pooled_test_score"] = np.concatenate([run.pooled for run in runs])
    scores = deciding_scores(results)
    if np.isnan(scores).all():
        raise ValueError(
            f"scoring={scoring!r} is NaN in some fold for every candidate."
        )
    ranks = rankdata(-np.where(np.isnan(scores), -np.inf, scores), "min")
    return results | {"rank_test_score": ranks.astype(np.int32)}


def candidate(alpha: float, l1_ratio: float, spectrum: Any) -> dict[str, Any]:
    """Return one entry of ``cv_results_["params"]``."""
    return {"alpha": alpha, "l1_ratio": l1_ratio, "spectrum": spectrum}


def deciding_scores(results: dict[str, Any]) -> Floats:
    """Return the scores of ``cv_results_`` by which it is ranked."""
    return results.get("pooled_test_score", results["mean_test_score"])


def _column(values: list[Any]) -> Any:
    are_numbers = isinstance(values[0], float)
    return np.array(values) if are_numbers else np.fromiter(values, object)
