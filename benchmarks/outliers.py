"""How well ``Truncated("auto")`` finds generated outliers, over seeded draws."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from sklearn.linear_model import LinearRegression
from sklearn.metrics import adjusted_rand_score

from sklearn_lrisk import SpectralKMeans, SpectralRiskRegressor, Truncated

from .datasets import Data, Folder, blobs
from .paper.clustering import synthetic

_N_DRAWS = 20


def _regression_figures(
    n: int, d: int, share: float, leverage: bool, seed: int
) -> tuple[float, ...]:
    rng = np.random.default_rng(seed)
    X, coef = rng.standard_normal((n, d)), rng.standard_normal(d)
    y, clean = X @ coef + rng.standard_normal(n), np.arange(n) >= share * n
    if leverage:
        X[~clean] += 8 * coef / np.linalg.norm(coef) + 3 * np.sign(coef)
    else:
        y[~clean] += rng.normal(20, 3, np.count_nonzero(~clean))
    model = SpectralRiskRegressor(Truncated("auto"), random_state=seed).fit(X, y)
    oracle = LinearRegression().fit(X[clean], y[clean])
    errors = (np.sum((fit.coef_ - coef) ** 2) for fit in (model, oracle))
    return *errors, 1 - model.inlier_mask_[clean].mean(), model.scale_


def regression_outliers(folder: Folder) -> None:
    kinds = [(0, False), (0.1, False), (0.3, False), (0.1, True), (0.3, True)]
    for n, d in (200, 5), (2000, 10):
        for share, leverage in kinds:
            draws = map(
                partial(_regression_figures, n, d, share, leverage), range(_N_DRAWS)
            )
            ours, oracle, flagged, scale = np.mean(list(draws), axis=0)
            print(
                f"{n:5} x {d:<3}{share:4.0%} {'leverage' if leverage else 'in y':9}"
                f"error ratio {ours / oracle:.3f} (target 1.15), clean rows flagged "
                f"{flagged:.2%} (1%), scale {scale:.3f} (0.95 to 1.05)"
            )
    X, y = folder.load("diamonds")
    model = SpectralRiskRegressor(Truncated("auto"), random_state=0).fit(X, y)
    flagged, dear = ~model.inlier_mask_, y > np.quantile(y, 0.9)
    print(
        f"diamonds: {flagged.mean():.0%} flagged, {flagged[dear].mean():.0%} of the "
        f"dearest tenth; scale {model.scale_:.0f}"
    )


def _paper(seed: int) -> Data:
    X, (_, labels) = synthetic(np.random.default_rng(seed))
    return X, np.append(labels, np.full(len(X) - len(labels), -1))


def _clustering_tasks() -> Iterator[tuple[str, Callable[[int], Data]]]:
    for d in 2, 10, 100:
        for share in 0, 0.05, 0.25:
            yield (
                f"{d} dimensions, {share:.0%} noise",
                partial(blobs, [400] * 5, d, share),
            )
    yield "the paper's task", _paper
    yield "unequal clusters", partial(blobs, [5000, 1000, 300, 100], 2, 0)


def cluster_outliers(folder: Folder) -> None:
    for name, make in _clustering_tasks():
        scores, misses = [], []
        for seed in range(_N_DRAWS):
            X, labels = make(seed)
            clean = labels >= 0
            model = SpectralKMeans(labels.max() + 1, spectrum=Truncated("auto"))
            model.set_params(random_state=seed).fit(X)
            scores.append(adjusted_rand_score(labels[clean], model.labels_[clean]))
            misses.append(abs(model.spectrum_.q - clean.mean()))
        print(
            f"{name:26}Rand index {np.mean(scores):.4f}, least {min(scores):.4f} "
            f"(target 0.99); share off by {np.mean(misses):.4f}, "
            f"most {max(misses):.4f} (0.015)"
        )


SECTIONS = {
    section.__name__: section for section in (regression_outliers, cluster_outliers)
}
