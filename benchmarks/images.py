"""Clustering raw images, of which some are corrupted."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.cluster import KMeans, SpectralClustering
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_lrisk import SpectralGaussianMixture

from .datasets import Folder, by_name
from .growth import peak_bytes

_SHARE = 0.08
_CORRUPTIONS: dict[str, Callable[[np.ndarray, np.random.Generator], np.ndarray]] = {
    "noise": lambda X, rng: rng.uniform(0, 255, X.shape),
    "speckled": lambda X, rng: np.where(
        rng.random(X.shape) < 0.2, rng.choice([0, 255], X.shape), X
    ),
    "inverted": lambda X, rng: 255 - X,
    "shuffled": lambda X, rng: rng.permuted(X, axis=1),
    "times 255": lambda X, rng: 255 * X,
}
_OURS = partial(SpectralGaussianMixture, 10, covariance_type="low_rank")
Draw = tuple[int, np.ndarray, np.ndarray, np.ndarray]


def _tasks(
    folder: Folder, sizes: tuple[int, ...]
) -> Iterator[tuple[str, Iterator[Draw]]]:
    """Yield a name and five draws: a seed, pixels, classes and the corrupted rows.

    Each draw has another kind of corruption.
    """

    def draws(images: np.ndarray, classes: np.ndarray, n: int) -> Iterator[Draw]:
        for seed, corrupt in enumerate(_CORRUPTIONS.values(), 100):
            rng = np.random.default_rng(seed)
            rows, bad = rng.permutation(len(classes))[:n], rng.random(n) < _SHARE
            X = images[rows]
            X[bad] = corrupt(X[bad], rng)
            yield seed, X, classes[rows], bad

    for name, load in ("MNIST", folder.mnist), ("Fashion-MNIST", folder.fashion):
        for n in sizes:
            yield f"{name}, {n:,}", draws(*load(), n)


def _index_and_seconds(model: Any, draw: Draw) -> tuple[float, float]:
    _, X, y, bad = draw
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        labels = model.fit_predict(X)
    seconds = time.perf_counter() - started
    return adjusted_rand_score(y[~bad], labels[~bad]), seconds


def images(folder: Folder) -> None:
    print(f"Trimmed (target 0.97): {', '.join(_CORRUPTIONS)}")
    for name, draws in _tasks(folder, (5000, 60_000)):
        figures, trimmed, lost = [], [], []
        for draw in draws:
            ours = _OURS(random_state=draw[0])
            peer = KMeans(10, n_init=1, random_state=0)
            figures.append([_index_and_seconds(model, draw) for model in (ours, peer)])
            trimmed.append(1 - ours.inlier_mask_[draw[3]].mean())
            lost.append(1 - ours.inlier_mask_[~draw[3]].mean())
        (index, seconds), (their_index, their_seconds) = np.mean(figures, axis=0)
        X = draw[1]
        print(
            f"{name:22}Rand index {index:.3f}, KMeans {their_index:.3f}; trimmed "
            f"{np.round(trimmed, 3)}, and {np.round(lost, 3)} of the sound; "
            f"{seconds:.1f} s, "
            f"ratio {seconds / their_seconds:.2f} (target 2); "
            f"peak {peak_bytes(partial(ours.fit, X)) / X.nbytes:.2f} of X",
            flush=True,
        )


def image_peers(folder: Folder) -> None:
    """Spectral clustering takes many minutes on 60,000 images, so it gets 5,000."""
    # The images that are 255 times too large need float64, and a larger reg_covar.
    double = FunctionTransformer(partial(np.asarray, dtype=float))
    for name, draws in _tasks(folder, (5000, 60_000)):
        peers = {
            "PCA, GaussianMixture": make_pipeline(
                PCA(30), double, GaussianMixture(10, reg_covar=1)
            )
        }
        if name.endswith(" 5,000"):
            peers["SpectralClustering"] = SpectralClustering(
                10, affinity="nearest_neighbors"
            )
        np.random.seed(0)
        indices = [
            [_index_and_seconds(p, draw)[0] for p in peers.values()] for draw in draws
        ]
        print(
            name,
            dict(zip(peers, np.mean(indices, 0).round(3).tolist(), strict=True)),
            flush=True,
        )


SECTIONS = by_name(images, image_peers)
