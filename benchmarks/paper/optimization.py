"""How fast the paper's algorithms converge."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sklearn_lrisk import Spectrum
from sklearn_lrisk.solvers import LSVRG, SGD, SRDA

from ..datasets import Folder
from .tasks import SETS, SPECTRA, Task, all_tasks

RATES = 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1, 3e-1, 1, 3
N_EPOCHS, N_SEEDS = 64, 5
papers_lsvrg = partial(LSVRG, sampling="uniform", weight_update="exact")


def _runs(
    task: Task, solver: Any, n_epochs: int = N_EPOCHS, **params: Any
) -> list[Any]:
    fit = partial(task.fit, solver=solver, tol=0, max_iter=n_epochs, **params)
    return [fit(random_state=seed) for seed in range(N_SEEDS)]


def _tuned(task: Task, make: Callable[[float], Any]) -> Any:
    """Return the solver whose rate gives the least mean final objective."""

    def final(solver: Any) -> float:
        try:
            return np.mean([run.objective_ for run in _runs(task, solver)])
        except ValueError as error:
            if "diverged" not in str(error):
                raise
            return np.inf

    return min(map(make, RATES), key=final)


def _panels(
    folder: Folder, spectra: tuple[Spectrum, ...], label: str
) -> tuple[Figure, Iterator[tuple[Task, Axes]]]:
    figure, axes = pyplot.subplots(
        len(SETS), len(spectra), figsize=(3 * len(spectra), 9), layout="constrained"
    )
    figure.supxlabel("Epoch")
    figure.supylabel(label)
    tasks = list(all_tasks(folder, spectra))
    for task, ax in zip(tasks, axes.flat, strict=True):
        ax.set_title(str(task), fontsize=10)
    return figure, zip(tasks, axes.flat, strict=True)


def _with_legend(figure: Figure) -> Figure:
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=4)
    return figure


def solvers(folder: Folder) -> Figure:
    figure, panels = _panels(folder, SPECTRA, "Suboptimality, mean of 5 seeds")
    for task, ax in panels:
        print(f"{task!s:33}", end="")
        for name, solver in {
            "SGD": _tuned(task, SGD),
            "SRDA": _tuned(task, SRDA),
            "LSVRG, paper": _tuned(task, papers_lsvrg),
            "LSVRG, default": LSVRG(),
        }.items():
            histories = [run.history_ for run in _runs(task, solver)]
            curve = task.suboptimality([h["objective"] for h in histories]).mean(axis=0)
            seconds = np.median([h["time"][-1] for h in histories])
            style = "--" if name == "SRDA" else "-"
            ax.semilogy(np.arange(N_EPOCHS) + 1, curve, style, label=name)
            print(f"{name} {curve[-1]:.0e} in {1000 * seconds:.0f} ms", end="; ")
        print(flush=True)
    return _with_legend(figure)


def smoothing(folder: Folder) -> Figure:
    figure, panels = _panels(folder, SPECTRA[1:], "Suboptimality without smoothing")
    epochs = [1, *range(8, N_EPOCHS + 1, 8)]
    for task, ax in panels:
        print(f"{task!s:33}", end="")
        solver = _tuned(task, papers_lsvrg)
        for name, style, params in (
            ("unsmoothed", "-", {}),
            ("chi2", "--", {"smoothing": 1e-3}),
            ("kl", ":", {"smoothing": 1e-3, "divergence": "kl"}),
        ):
            # With the same seed, a longer run goes through the shorter one's iterates.
            runs = [_runs(task, solver, n, **params) for n in epochs]
            objectives = [[task.objective(run.coef_) for run in row] for row in runs]
            curve = task.suboptimality(objectives).mean(axis=1)
            ax.semilogy(epochs, curve, style, label=name)
            print(f"{name} {curve[-1]:.0e}", end="; ")
        print(flush=True)
    return _with_legend(figure)


def sorting(folder: Folder) -> Figure:
    figure, panels = _panels(
        folder, SPECTRA[1:], "Ranks that differ from the last, in percent"
    )
    epochs = range(1, N_EPOCHS + 1)
    for task, ax in panels:
        solver = _tuned(task, papers_lsvrg)
        fit = partial(task.fit, solver=solver, tol=0, random_state=0)
        losses = [task.losses(fit(max_iter=n).coef_) for n in epochs]
        orders = np.argsort(losses, axis=1, kind="stable")
        moved = 100 * (orders[:-1] != orders[-1]).mean(axis=1)
        ax.plot(epochs[:-1], moved)
        ax.set_ylim(-3, 103)
        print(
            f"{task!s:33}{moved[-10:].mean():.1f}% of ranks differ in the last epochs"
        )
    return figure
