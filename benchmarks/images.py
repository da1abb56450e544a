"""Clustering raw images, of which some are corrupted."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from sklearn_lrisk import SpectralGaussianMixture

from .datasets import Data, Folder, by_name
from .growth import peak_bytes

_SHARE = 0.08
_CORRUPTIONS: dict[str, Callable[[np.ndarray, np.random.Generator], np.ndarray]] = {
    "noise": lambda X, rng: rng.uniform(0, 255, X.shape),
    "speckled": lambda X, rng: np.where(
        rng.random(X.shape) < 0.2, rng.choice([0, 255], X.shape), X
    ),
    "inverted": lambda X, rng: 255 - X,
    "shuffled": lambda X, rng: rng.permuted(X, axis=1),
    "blank": lambda X, rng: 0 * X,
    "half-erased": lambda X, rng: X * (np.arange(784) < 392),
}
_SEEDS = range(100, 105)


class Draw(NamedTuple):
    """Some images, their classes, and each one's corruption, or -1."""

    seed: int
    X: np.ndarray
    y: np.ndarray
    kinds: np.ndarray

    def index(self, labels: np.ndarray) -> float:
        """Return the adjusted Rand index of the clean images."""
        return adjusted_rand_score(self.y[self.kinds < 0], labels[self.kinds < 0])

    def flagged(self, mask: np.ndarray) -> list[float]:
        """Return the share of the clean images, and then of each corrupted kind."""
        return [mask[self.kinds == j].mean() for j in range(-1, len(_CORRUPTIONS))]


def _draws(data: Data, n: int, classes: int = 10) -> Iterator[Draw]:
    """Yield five samples of so many classes, with every kind of corruption in each."""
    for seed in _SEEDS:
        rng = np.random.default_rng(seed)
        chosen = np.isin(data[1], rng.permutation(10)[:classes])
        rows = rng.permutation(np.flatnonzero(chosen))[:n]
        X, kinds = data[0][rows], rng.integers(len(_CORRUPTIONS), size=len(rows))
        kinds[rng.random(len(rows)) > _SHARE] = -1
        for j, corrupt in enumerate(_CORRUPTIONS.values()):
            X[kinds == j] = corrupt(X[kinds == j], rng)
        yield Draw(seed, X, data[1][rows], kinds)


def _tasks(folder: Folder) -> Iterator[tuple[str, Iterator[Draw], Data]]:
    """Yield a name, its draws, and the test images."""
    for n in 6000, 5000, 60_000:
        yield f"MNIST, {n:,}", _draws(folder.mnist(), n), folder.mnist("_test")
    fashion = _draws(folder.fashion(), 60_000)
    yield "Fashion-MNIST, 60,000", fashion, folder.fashion("t10k")


def _timed(model: Any, X: np.ndarray) -> tuple[np.ndarray, float]:
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        labels = model.fit_predict(X)
    return labels, time.perf_counter() - started


def images(folder: Folder) -> None:
    print(f"Trimmed: clean, {', '.join(_CORRUPTIONS)}")
    for name, draws, (X_test, y_test) in _tasks(folder):
        figures = []
        for draw in draws:
            ours = SpectralGaussianMixture(10, random_state=draw.seed)
            labels, seconds = _timed(ours, draw.X)
            theirs, their_seconds = _timed(KMeans(10, random_state=draw.seed), draw.X)
            new = adjusted_rand_score(y_test, ours.predict(X_test))
            indices = draw.index(labels), new, draw.index(theirs)
            trimmed = draw.flagged(~ours.inlier_mask_)
            figures.append([*indices, seconds, their_seconds, *trimmed])
        index, new, peer, seconds, their_seconds, *trimmed = np.mean(figures, axis=0)
        print(
            f"{name:22}Rand index {index:.3f}, on test images {new:.3f}, KMeans "
            f"{peer:.3f}; trimmed {np.round(trimmed, 3)}; {seconds:.1f} s, "
            f"ratio {seconds / their_seconds:.2f} (target 3 at 60,000); "
            f"peak {peak_bytes(partial(ours.fit, draw.X)) / draw.X.nbytes:.2f} of X",
            flush=True,
        )


def image_number(folder: Folder) -> None:
    for classes in 3, 5, 10:
        found = [
            SpectralGaussianMixture("auto", random_state=seed).fit(X).n_components_
            for seed, X, _, _ in _draws(folder.mnist(), 60_000, classes)
        ]
        print(f"{classes} digits: found {found}", flush=True)


def image_peers(folder: Folder) -> None:
    """Needs the package evoc, whose noise counts as one cluster. The draws are ours."""
    from evoc import EVoC

    for name, draws, _ in islice(_tasks(folder), 1, None):
        figures: dict[str, list[list[float]]] = {}
        for draw in draws:
            peers = {
                "ours": SpectralGaussianMixture(10, random_state=draw.seed),
                "EVoC": EVoC(approx_n_clusters=10, random_state=draw.seed),
            }
            for peer, model in peers.items():
                _timed(model, draw.X[:1000])  # Numba compiles on the first call.
                labels, seconds = _timed(model, draw.X)
                flagged = ~getattr(model, "inlier_mask_", labels >= 0)
                found = flagged[draw.kinds >= 0].mean()
                figures.setdefault(peer, []).append(
                    [draw.index(labels), found, seconds]
                )
        for peer, rows in figures.items():
            index, found, seconds = np.mean(rows, axis=0)
            print(
                f"{name:22}{peer:6}Rand index {index:.3f}; flagged {found:.0%} of the "
                f"corrupted; {seconds:.1f} s",
                flush=True,
            )


SECTIONS = by_name(images, image_number, image_peers)
