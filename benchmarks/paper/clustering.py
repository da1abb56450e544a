"""Clustering through outliers."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import KMeans
from sklearn.metrics.cluster import contingency_matrix
from sklearn.preprocessing import StandardScaler

from sklearn_lrisk import LowerExtremile, SpectralKMeans, Truncated
from sklearn_lrisk.solvers import SGD

from ..datasets import Data, Folder

_N_DRAWS = 10
# The training rows, and the test rows with their labels.
Draw = tuple[np.ndarray, Data]


def synthetic(rng: np.random.Generator) -> Draw:
    labels = np.repeat(range(3), 100)
    means = np.array([[-3, 0], [0, 1], [3, 0]])[labels]
    inliers, test = rng.normal(means, 0.1**0.5, (2, 300, 2))
    return np.vstack([inliers, rng.normal([-1, -5], 5**0.5, (100, 2))]), (test, labels)


def _images(
    pool: Data,
    held_out: Data,
    inliers: tuple[int, int],
    counts: tuple[int, int],
    rng: np.random.Generator,
) -> Draw:
    """Draw many images of two classes and a few of each other, and standardise."""
    X, y = pool
    rows = np.concatenate(
        [
            rng.choice(np.flatnonzero(y == c), counts[c not in inliers], replace=False)
            for c in range(10)
        ]
    )
    X_test, y_test = held_out
    tested, scaler = np.isin(y_test, inliers), StandardScaler().fit(X[rows])
    return scaler.transform(X[rows]), (scaler.transform(X_test[tested]), y_test[tested])


def _accuracy(model: Any, draw: Draw, seed: int) -> float:
    """Return the test accuracy under the best matching of clusters to classes."""
    train, (X, y) = draw
    labels = model.set_params(random_state=seed).fit(train).predict(X)
    table = contingency_matrix(y, labels)
    return table[linear_sum_assignment(table, maximize=True)].sum() / len(y)


def clustering(folder: Folder) -> Figure:
    mnist = partial(_images, folder.mnist(), folder.mnist("_test"), (1, 3), (1000, 125))
    fashion = partial(
        _images, folder.fashion(), folder.fashion("t10k"), (1, 7), (1000, 250)
    )
    tasks: dict[str, tuple[Callable[..., Draw], int, SGD, float, float]] = {
        "synthetic": (synthetic, 3, SGD(1, 64), 0.75, 5),
        "MNIST 1 and 3": (mnist, 2, SGD(0.1, 256), 0.66, 2),
        "Fashion-MNIST": (fashion, 2, SGD(1, 64), 0.5, 5),
    }
    figure, axes = pyplot.subplots(3, figsize=(9, 6.5), layout="constrained")
    for ax, (task, (make, k, sgd, q, r)) in zip(axes, tasks.items(), strict=True):
        draws = [make(np.random.default_rng(seed)) for seed in range(_N_DRAWS)]
        zeros = np.zeros((k, draws[0][0].shape[1]))
        models = {"KMeans": KMeans(k, n_init=10)}
        for spectrum in Truncated(q), LowerExtremile(r):
            model = partial(SpectralKMeans, k, spectrum=spectrum)
            models[f"{spectrum}, default"] = model()
            models[f"{spectrum}, paper's SGD"] = model(solver=sgd, init=zeros)
        for name, estimator in models.items():
            scores = [100 * _accuracy(estimator, d, i) for i, d in enumerate(draws)]
            ax.plot(scores, [name] * _N_DRAWS, "o", alpha=0.5)
            print(
                f"{task:15}{name:36}mean {np.mean(scores):.1f}, least {min(scores):.1f}"
            )
        ax.set(title=task, ylim=(len(models) - 0.5, -0.5))
    axes[-1].set_xlabel(f"Test accuracy in percent, {_N_DRAWS} draws")
    return figure
