"""K-means and the Gaussian mixture: their accuracy, their speed and their growth."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import numpy as np
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits, load_iris, load_wine
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from sklearn_lrisk import SpectralGaussianMixture, SpectralKMeans, Truncated

from .datasets import Data, Folder, blobs, by_name
from .growth import peak_bytes
from .paper.clustering import synthetic
from .speed import median_seconds

_N_DRAWS = 20
_OURS = SpectralKMeans, SpectralGaussianMixture
_IMAGES_PER_DIGIT = 500
_SCORES = "k-means {:.3f}, GaussianMixture {:.3f}, mixture {:.3f}"


def _rand_index(labels: np.ndarray, found: np.ndarray) -> float:
    """Score the rows that are not outliers, whose label is -1."""
    return adjusted_rand_score(labels[labels >= 0], found[labels >= 0])


def _paper(seed: int) -> Data:
    X, (_, labels) = synthetic(np.random.default_rng(seed))
    return X, np.append(labels, np.full(len(X) - len(labels), -1))


def _one_wide(seed: int) -> Data:
    rng = np.random.default_rng(seed)
    labels = np.repeat([0, 1, 2, -1], [400] * 3 + [100])
    X = rng.standard_normal((1300, 8)) * np.array([1, 1, 4, 60])[labels, None]
    return X + 40 * np.eye(4, 8)[labels], labels


def _round_tasks() -> Iterator[tuple[str, Callable[[int], Data]]]:
    for d in 2, 10, 100:
        for share in 0, 0.05, 0.25:
            yield (
                f"{d} dimensions, {share:.0%} noise",
                partial(blobs, [400] * 5, d, share),
            )
    yield "the paper's task", _paper
    yield "unequal clusters", partial(blobs, [5000, 1000, 300, 100], 2, 0)
    yield "one cluster 4 times as wide", _one_wide


def _long(seed: int) -> Data:
    """Return three parallel clusters, 16 times as long as wide, and 12% noise."""
    rng = np.random.default_rng(seed)
    labels = np.repeat([0, 1, 2, -1], [300] * 3 + [123])
    X = rng.standard_normal((1023, 2)) * [8, 0.5] + np.outer(labels, [0, 4])
    X[labels < 0] = rng.uniform([-35, -15], [35, 23], (123, 2))
    return X @ np.linalg.qr(rng.standard_normal((2, 2)))[0], labels


def _digit_tasks(folder: Folder) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield 12 random sets of digits, then all ten, among clothes, in 20 components."""
    (images, digits), clothes = folder.mnist("_test"), folder.fashion("t10k")[0]
    rng = np.random.default_rng(0)
    sizes = [(k, share) for k in (3, 4, 5) for share in (0.05, 0.08, 0.12, 0.15)]
    for k, share in [*sizes, (10, 0.1)]:
        chosen = np.sort(rng.choice(10, k, replace=False))
        rows = [np.flatnonzero(digits == digit)[:_IMAGES_PER_DIGIT] for digit in chosen]
        count = round(k * _IMAGES_PER_DIGIT * share / (1 - share))
        outliers = rng.choice(clothes, count, replace=False)
        X = np.vstack([images[np.concatenate(rows)], outliers]) / 255
        labels = np.repeat([*range(k), -1], [*map(len, rows), count])
        name = f"{''.join(map(str, chosen))}, {share:.0%} outliers"
        yield name, PCA(20, random_state=0).fit_transform(X.astype(float)), labels


def _real_tables() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    yield "iris", *load_iris(return_X_y=True)
    yield "wine, raw", *load_wine(return_X_y=True)
    yield "8 x 8 digits", *load_digits(return_X_y=True)


def cluster_outliers(folder: Folder) -> None:
    for name, make in _round_tasks():
        scores, misses = [], []
        for seed in range(_N_DRAWS):
            X, labels = make(seed)
            model = SpectralKMeans(labels.max() + 1, random_state=seed)
            scores.append(_rand_index(labels, model.fit(X).labels_))
            misses.append(abs(model.spectrum_.q - np.mean(labels >= 0)))
        print(
            f"{name:28}Rand index {np.mean(scores):.4f}, least {min(scores):.4f} "
            f"(target 0.99); share off by {np.mean(misses):.4f}, "
            f"most {max(misses):.4f} (0.015)"
        )


def _compare(name: str, X: np.ndarray, labels: np.ndarray) -> list[float]:
    """Print and return the Rand indices of the default fits and of the peer."""
    k = labels.max() + 1
    models = (
        SpectralKMeans(k),
        GaussianMixture(k, n_init=10),
        SpectralGaussianMixture(k),
    )
    found = (model.set_params(random_state=0).fit_predict(X) for model in models)
    scores = [_rand_index(labels, each) for each in found]
    print(f"{name:24}{_SCORES.format(*scores)}", flush=True)
    return scores


def mixture_accuracy(folder: Folder) -> None:
    scores = []
    for seed in range(_N_DRAWS):
        X, labels = _long(seed)
        models = (
            SpectralKMeans(3),
            GaussianMixture(3, n_init=10),
            SpectralGaussianMixture(3),
        )
        found = (model.set_params(random_state=seed).fit_predict(X) for model in models)
        scores.append([_rand_index(labels, each) for each in found])
    print(
        f"{'long clusters':24}{_SCORES.format(*np.mean(scores, axis=0))}, least "
        f"{np.min(scores, axis=0)[-1]:.3f} (target 0.98)"
    )
    for task in _real_tables():
        _compare(*task)
    *subsets, _ = (_compare(*task) for task in _digit_tasks(folder))
    *others, ours = means = np.mean(subsets, axis=0)
    each = np.mean([row[-1] - max(row[:-1]) for row in subsets])
    print(
        f"{'3 to 5 digits':24}{_SCORES.format(*means)}; gain {ours - max(others):.3f} "
        f"(target 0.1), and {each:.3f} over the better on each set"
    )


def automatic_share_on_digits(folder: Folder) -> None:
    *tasks, _ = _digit_tasks(folder)
    for estimator, spectrum in product(_OURS, ("auto", Truncated(0.8))):
        model = partial(estimator, spectrum=spectrum, random_state=0)
        scores = [
            _rand_index(y, model(y.max() + 1).fit_predict(X)) for _, X, y in tasks
        ]
        print(f"{estimator.__name__}, {spectrum}: {np.mean(scores):.2f}", flush=True)


def default_clusters_speed(folder: Folder) -> None:
    X = blobs([17_812] * 8, 20, 0.05)[0]
    for ours, peer, target in zip(
        _OURS, (KMeans, GaussianMixture), (1.5, 1), strict=True
    ):
        # The peers' times depend much on their seeds, so each run takes five.
        def fit(estimator: type, k: int | str) -> None:
            for seed in range(5):
                estimator(k, random_state=seed).fit(X)

        fits = partial(fit, ours, 8), partial(fit, peer, 8), partial(fit, ours, "auto")
        told, theirs, found = (t / 5 for t in median_seconds(*fits))
        print(
            f"{ours.__name__}, 150,000 x 20: {told:.2f} s, {told / theirs:.2f} of "
            f"{peer.__name__} (target {target}); finding the number takes "
            f"{found / told:.1f} times as long (3)",
            flush=True,
        )


def clusters_growth(folder: Folder) -> None:
    tables = [blobs([size] * 8, 20, 0.05)[0] for size in (17_812, 178_120)]
    for estimator in _OURS:
        fits = [partial(estimator(8, random_state=0).fit, X) for X in tables]
        (short, long), (small, large) = median_seconds(*fits), map(peak_bytes, fits)
        print(
            f"{estimator.__name__}, 150,000 and 1,500,000 x 20: "
            f"{short:.2f} and {long:.2f} s, "
            f"ratio {long / short:.1f}; {small / 1e6:.0f} and {large / 1e6:.0f} MB, "
            f"ratio {large / small:.1f} (targets 13); "
            f"{large / tables[1].nbytes:.2f} of X"
        )


SECTIONS = by_name(
    cluster_outliers,
    mixture_accuracy,
    automatic_share_on_digits,
    default_clusters_speed,
    clusters_growth,
)
