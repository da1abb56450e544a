"""What a risk-averse spectrum does to the quantiles of the test loss."""

from collections.abc import Iterator

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure
from sklearn.preprocessing import StandardScaler

from sklearn_lrisk import SpectralRiskClassifier
from sklearn_lrisk.plotting import LossQuantileDisplay

from ..datasets import Folder
from .tasks import SETS, SPECTRA, Task, split

_N_SPLITS = 5
_LEVELS = np.arange(50, 100) / 100
_PRINTED = 0.5, 0.9, 0.95, 0.99


def _regression_losses(folder: Folder, name: str) -> Iterator[np.ndarray]:
    """Yield each spectrum's test losses, pooled over several splits."""
    splits = [split(folder, name, seed) for seed in range(_N_SPLITS)]
    for spectrum in SPECTRA:
        yield np.concatenate(
            [
                (Task(name, spectrum, *train).fit().predict(X) - y) ** 2 / 2
                for train, (X, y) in splits
            ]
        )


def _wildlife_losses(folder: Folder, alpha: float) -> Iterator[np.ndarray]:
    """Yield each spectrum's losses on the second half, after a fit on the first."""
    X, y = folder.load("iwildcam")
    train = np.arange(len(y)) < len(y) // 2
    test = ~train & np.isin(y, y[train])
    X = StandardScaler().fit(X[train]).transform(X)
    for spectrum in SPECTRA:
        model = SpectralRiskClassifier(spectrum, alpha=alpha).fit(X[train], y[train])
        fitted, tested = (model.score(X[rows], y[rows]) for rows in (train, test))
        print(f"({spectrum}: accuracy {fitted:.1%} in training, {tested:.1%} in test)")
        truth = y[test, None] == model.classes_
        yield -model.predict_log_proba(X[test])[truth]


def tails(folder: Folder) -> Figure:
    figure, axes = pyplot.subplots(2, 3, figsize=(12, 6.5), layout="constrained")
    results = {name: _regression_losses(folder, name) for name in SETS}
    for alpha in 1, 100:
        results[f"iWildCam, alpha={alpha}"] = _wildlife_losses(folder, alpha)
    print(f"Excess over the plain fit's quantile, in its mean losses, at {_PRINTED}")
    for ax, (name, (plain, *others)) in zip(axes.flat, results.items(), strict=True):
        for spectrum, losses in zip(SPECTRA[1:], others, strict=True):
            display = LossQuantileDisplay.from_losses(
                losses / plain.mean(),
                baseline=plain / plain.mean(),
                levels=_LEVELS,
                name=str(spectrum),
                ax=ax,
            )
            excess = np.interp(_PRINTED, *display.line_.get_data())
            print(f"{name:21}{spectrum!s:22}", *(f"{value:+7.2f}" for value in excess))
        ax.set(title=name, ylabel="")
    figure.supylabel("Test loss minus the plain fit's, in its mean losses")
    return figure
