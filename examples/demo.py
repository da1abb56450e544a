"""Each job of the package beside its scikit-learn peer. ``make demo`` runs this."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.cluster import KMeans
from sklearn.datasets import load_diabetes, load_digits, make_friedman1
from sklearn.linear_model import HuberRegressor, Ridge
from sklearn.metrics import adjusted_rand_score, r2_score
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler, scale
from sklearn.utils.class_weight import compute_sample_weight

from sklearn_lrisk import (
    SpectralGaussianMixture,
    SpectralRiskRegressor,
    Superquantile,
    Truncated,
    make_risk_scorer,
)

N_SPLITS = 10
SHARES = [0.4, 0.2, 0.2, 0.1, 0.1]
# The training rows, the held-out rows, and the targets of each.
Split = list[np.ndarray]
Measure = Callable[[Any, np.ndarray, np.ndarray], float]


def compare(
    title: str,
    split: Callable[[int], Split],
    models: dict[str, Any],
    measures: dict[str, Measure],
    told: dict[str, Callable[[np.ndarray], dict[str, Any]]] | None = None,
) -> None:
    """Print each model's held-out figures, with their spread over the splits.

    ``told`` has the further arguments of ``fit``, for the models that take any.
    """
    print(f"\n{title}\n{'':44}" + "".join(f"{name:>19}" for name in measures))
    splits = [split(seed) for seed in range(N_SPLITS)]
    for name, model in models.items():
        figures = []
        for seed, (X, X_test, y, y_test) in enumerate(splits):
            if "random_state" in model.get_params():
                model.set_params(random_state=seed)
            model.fit(X, y, **(told[name](X) if told and name in told else {}))
            figures.append([f(model, X_test, y_test) for f in measures.values()])
        cells = (
            f"{mean:.2f} +- {spread:.2f}"
            for mean, spread in zip(
                np.mean(figures, 0), np.std(figures, 0), strict=True
            )
        )
        print(f"  {name:42}" + "".join(f"{cell:>19}" for cell in cells), flush=True)


def risk(spectrum: Any) -> Measure:
    scorer = make_risk_scorer(spectrum)
    return lambda model, X, y: -scorer(model, X, y)


def curved(seed: int) -> Split:
    X, y = make_friedman1(4000, noise=0.5, random_state=seed)
    return train_test_split(X, y, random_state=seed)


def sites(seed: int) -> Split:
    """The last columns say the site. One small site has other slopes than the rest."""
    rng = np.random.default_rng(seed)
    site = rng.choice(len(SHARES), 8000, p=SHARES)
    slopes = 1 + 0.1 * rng.standard_normal((len(SHARES), 3))
    slopes[-1] -= 1
    X = rng.standard_normal((len(site), 3))
    y = (X * slopes[site]).sum(axis=1) + rng.normal(0, 0.5, len(site))
    X = np.column_stack([X, np.eye(len(SHARES))[site]])
    return train_test_split(X, y, random_state=seed)


def site_of(X: np.ndarray) -> np.ndarray:
    return X[:, -len(SHARES) :].argmax(axis=1)


def worst_site(model: Any, X: np.ndarray, y: np.ndarray) -> float:
    scorer = make_risk_scorer("worst", risk_over="groups")
    return -scorer(model, X, y, sample_group=site_of(X))


def sentinels(seed: int) -> Split:
    X, y = map(scale, load_diabetes(return_X_y=True))
    X, X_test, y, y_test = train_test_split(X, y, random_state=seed)
    y[: len(y) // 5] = -99
    return [X, X_test, y, y_test]


def corrupted_images(seed: int) -> Split:
    rng, (X, y) = np.random.default_rng(seed), load_digits(return_X_y=True)
    X, X_test, y, y_test = train_test_split(X, y, random_state=seed)
    X[: len(y) // 12] = rng.uniform(0, 16, (len(y) // 12, 64))
    return [X, X_test, y, y_test]


def draw(title: str, images: np.ndarray) -> None:
    """Print 8 x 8 images side by side, with darker pixels as denser characters."""
    shades = np.array([*" .:+#"])[np.clip(images * 5 // 17, 0, 4).astype(int)]
    print(f"\n   {title}")
    for line in shades.reshape(-1, 8, 8).transpose(1, 0, 2):
        print("   " + "|".join(map("".join, line)))


print(f"All figures are on held-out rows: the mean and spread of {N_SPLITS} splits.")
pipeline = Pipeline([("scale", StandardScaler()), ("model", SpectralRiskRegressor())])
grid = {"model__spectrum__rho": [1, 3, 6, 12]}
search = GridSearchCV(pipeline, grid, scoring=make_risk_scorer(Superquantile(0.9)))
compare(
    "1. Worst cases: squared error on generated curved data (Friedman #1).",
    curved,
    {"Ridge": Ridge(), "SpectralRiskRegressor, a search over rho": search},
    {"worst 10%": risk(Superquantile(0.9)), "mean": risk("uniform")},
)
print("  On 549 real tables, this search lost to Ridge by over 2% on one in eleven.")
compare(
    "2. The worst group: squared error on generated data from five sites.",
    sites,
    {
        "Ridge": Ridge(),
        "Ridge, sites weighted equally": Ridge(),
        'SpectralRiskRegressor, "worst" site': SpectralRiskRegressor("worst"),
    },
    {"worst site": worst_site, "mean": risk("uniform")},
    {
        "Ridge, sites weighted equally": lambda X: {
            "sample_weight": compute_sample_weight("balanced", site_of(X))
        },
        'SpectralRiskRegressor, "worst" site': lambda X: {"sample_group": site_of(X)},
    },
)
compare(
    "3. Outliers: real diabetes data, a fifth of the training targets set to -99.",
    sentinels,
    {
        "Ridge": Ridge(),
        "HuberRegressor": HuberRegressor(max_iter=1000),
        'SpectralRiskRegressor, Truncated("auto")': SpectralRiskRegressor(
            Truncated("auto")
        ),
    },
    {"R^2": lambda model, X, y: r2_score(y, model.predict(X))},
)
mixture = SpectralGaussianMixture(10)
compare(
    "4. Clusters: ten real digits, a twelfth of the training images made noise.",
    corrupted_images,
    {"KMeans": KMeans(10, n_init=10), "SpectralGaussianMixture": mixture},
    {
        "adjusted Rand index": lambda model, X, y: adjusted_rand_score(
            y, model.predict(X)
        )
    },
)
draw("The means of the last mixture:", mixture.means_)
draw(
    "The first images that it trimmed:",
    corrupted_images(N_SPLITS - 1)[0][~mixture.inlier_mask_][:10],
)
tail = search.best_estimator_["model"]
print(
    f"\nA convex fit proves itself: the last of job 1 is within {tail.dual_gap_:.1e} "
    f"of its optimum, {tail.objective_:.4f}."
)
