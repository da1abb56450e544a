"""How well ``Truncated("auto")`` finds outliers and wrong labels, over seeded draws."""

import time
import warnings
from collections.abc import Iterator
from itertools import product

import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import (
    GridSearchCV,
    StratifiedKFold,
    cross_val_predict,
    train_test_split,
)
from sklearn.preprocessing import scale

from sklearn_lrisk import (
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    Truncated,
)

from .datasets import Data, Folder, by_name
from .in_r import in_r

# The rows, the features and the number of draws.
_SHAPES = (50, 5, 60), (400, 10, 20), (5000, 10, 10)
# The kind of table, the share of outliers, and their shifts in deviations.
_CASES = [
    ("plain", 0, [0]),
    ("plain", 0.1, [4]),
    ("plain", 0.2, [4]),
    ("plain", 0.2, [-4, 4]),
    ("plain", 0.3, [-4]),
    ("plain", 0.1, [-6]),
    ("plain", 0.3, [6]),
    ("plain", 0.3, [-6, 6]),
    ("plain", 0.3, [20]),
    ("leverage", 0.2, [-20]),
    ("categories", 0, [0]),
    ("categories", 0.2, [8]),
    ("heavy tails", 0, [0]),
    ("heavy tails", 0.2, [20]),
]
_LEVELS = 0, 1, 0, 0, 1, 0, 2, 0, 1, 0


def _table(
    n: int, d: int, kind: str, share: float, shifts: list[int], seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return X, y and the clean rows. The intercept and all slopes are 1."""
    rng = np.random.default_rng(seed)
    X, clean = rng.standard_normal((n, d)), np.arange(n) >= share * n
    noise = rng.standard_t(3, n) if kind == "heavy tails" else rng.standard_normal(n)
    if kind == "categories":
        levels = np.resize(_LEVELS, n)
        X[:, :2] = 5 * np.eye(3)[levels, 1:]
    X[~clean, 0] += 10 * (kind == "leverage")
    return X, 1 + X.sum(axis=1) + noise + rng.choice(shifts, n) * ~clean, clean


def _in_r(tables: list[Data]) -> np.ndarray:
    """Return the parameters of ltsReg and of lmrob, which are NaN where they fail."""
    calls = (f"coef({name}(V1 ~ ., data = table))" for name in ("ltsReg", "lmrob"))
    fits = [in_r("robustbase", call, tables) for call in calls]
    size = tables[0][0].shape[1] + 1
    return np.stack([[np.resize(fit, size) for fit in each] for each in fits], axis=1)


def _target(n: int, share: float, shifts: list[int]) -> float | None:
    if share == 0:
        return 1.25
    if abs(shifts[0]) >= 6:
        return 1.2
    return 2 if n >= 400 and share <= 0.2 else None


def _automatic(X: np.ndarray, y: np.ndarray, alpha: float) -> SpectralRiskRegressor:
    model = SpectralRiskRegressor(Truncated("auto"), alpha=alpha, random_state=0)
    return model.fit(X, y)


def regression_outliers(folder: Folder) -> None:
    print("Squared error of the parameters, over that of the clean rows' least squares")
    print(f"{'':44}  ours target ltsReg  lmrob  clean rows flagged")
    for (n, d, n_draws), case in product(_SHAPES, _CASES):
        tables = [_table(n, d, *case, seed) for seed in range(n_draws)]
        fits, flagged = [], []
        for X, y, clean in tables:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                model = _automatic(X, y, 0)
            oracle = np.linalg.lstsq(np.column_stack([np.ones(n), X])[clean], y[clean])
            fits.append([oracle[0], np.r_[model.intercept_, model.coef_]])
            flagged.append(1 - model.inlier_mask_[clean].mean())
        every = np.hstack([fits, _in_r([table[:2] for table in tables])])
        errors = np.ma.masked_invalid(np.square(every - 1).sum(axis=2)).mean(axis=0)
        ours, lts, mm = errors[1:].filled(np.nan) / errors[0]
        kind, share, shifts = case
        target = _target(n, share, shifts) or ""
        print(
            f"{n:5} x {d:<3}{kind:12}{share:4.0%} at {shifts!s:14}{ours:6.2f} "
            f"{target:>6} {lts:6.2f} {mm:6.2f} {np.mean(flagged):6.1%}",
            flush=True,
        )


def real_outliers(folder: Folder) -> None:
    for name in "power", "law_school", "california", "diamonds", "energy", "yacht":
        X, y = folder.load(name)
        flagged = 1 - _automatic(X, y, 1).inlier_mask_.mean()
        wrong = np.random.default_rng(0).random(len(y)) < 0.1
        corrupted = np.where(wrong, 10 * y + 5 * y.std(), y)
        found = 1 - _automatic(X, corrupted, 1).inlier_mask_[wrong].mean()
        print(
            f"{name:12}{flagged:6.1%} flagged; {found:6.1%} of errors found", flush=True
        )


def _labelled(folder: Folder) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    X, y = folder.mnist()
    rows = np.concatenate([np.flatnonzero(y == digit)[:500] for digit in range(10)])
    yield "MNIST, 5,000", X[rows] / 255, y[rows]
    yield "Reuters", *folder.load("reuters_r8")
    yield "phoneme", *folder.load("phoneme")


def _mislabelled(y: np.ndarray, share: float, seed: int) -> np.ndarray:
    """Move this share of the labels, which count from 0, to other classes."""
    rng, k = np.random.default_rng(seed), y.max() + 1
    wrong = rng.permutation(len(y)) < share * len(y)
    return (y + wrong * rng.integers(1, k, len(y))) % k


def wrong_labels(folder: Folder) -> None:
    print("Targets: the share within 0.04, accuracy within 0.01, 10 times the time")
    for (name, X, labels), share in product(_labelled(folder), (0, 0.1, 0.2, 0.4)):
        y = np.unique(labels, return_inverse=True)[1]
        X, X_test, y, y_test = train_test_split(X, y, random_state=0, stratify=y)
        y = _mislabelled(y, share, 0)
        scores, seconds = [], []
        for q in 1, 1 - share, "auto":
            model = SpectralRiskClassifier(Truncated(q), random_state=0)
            start = time.perf_counter()
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                model.fit(X, y)
            seconds.append(time.perf_counter() - start)
            scores.append(model.score(X_test, y_test))
        print(
            f"{name:13}{share:4.0%} wrong, found {1 - model.spectrum_.q:.3f}; accuracy "
            f"{scores[2]:.3f}, told {scores[1]:.3f}, untrimmed {scores[0]:.3f}; "
            f"{seconds[2] / seconds[1]:.1f} times the told fit's time",
            flush=True,
        )


def _with_mistakes(y: np.ndarray, kind: str, seed: int) -> np.ndarray:
    """Return labels with 1% or 15% of mistakes, or with 30% in the largest class."""
    if kind in ("a few", "any class"):
        return _mislabelled(y, 0.01 if kind == "a few" else 0.15, seed)
    shares = 0.3 * (y == np.bincount(y).argmax()) if kind == "one way" else 0.15
    return (y + (np.random.default_rng(seed).random(len(y)) < shares)) % (y.max() + 1)


def _reviews(
    X: np.ndarray, true: np.ndarray, y: np.ndarray, peer: LogisticRegression
) -> list[float]:
    """Return our area under the ROC curve, cleanlab's, and the shares misjudged."""
    from cleanlab.filter import find_label_issues
    from cleanlab.rank import get_label_quality_scores

    with warnings.catch_warnings(action="ignore"):
        model = SpectralRiskClassifier(Truncated("auto"), random_state=0).fit(X, y)
        folds = StratifiedKFold(shuffle=True, random_state=0)
        chances = cross_val_predict(peer, X, y, cv=folds, method="predict_proba")
        kept = model.inlier_mask_, ~find_label_issues(y, chances, n_jobs=1)
    rankings = model.label_confidence_, get_label_quality_scores(y, chances)
    areas = [roc_auc_score(y == true, each) for each in rankings]
    return areas + [np.mean(each != (y == true)) for each in kept]


def _print_reviews(title: str, reviews: list[list[float]]) -> None:
    area, their_area, errors, their_errors = np.mean(reviews, axis=0)
    print(
        f"{title:22}area under the ROC curve {area:.4f}, cleanlab {their_area:.4f}; "
        f"misjudged {errors:.1%}, cleanlab {their_errors:.1%}",
        flush=True,
    )


def label_ranking(folder: Folder) -> None:
    """Needs the package cleanlab, which gets a logistic regression's probabilities."""
    X, y = load_digits(return_X_y=True)
    tables = {"digits": (X / 16, y), "Reuters": folder.load("reuters_r8")}
    for (name, (X, labels)), share in product(tables.items(), (0.05, 0.15, 0.3)):
        true = np.unique(labels, return_inverse=True)[1]
        peer = LogisticRegression(max_iter=1000)
        draws = [_mislabelled(true, share, seed) for seed in range(3)]
        reviews = [_reviews(X, true, y, peer) for y in draws]
        _print_reviews(f"{name}, {share:.0%} wrong", reviews)


def real_labels(folder: Folder) -> None:
    """Needs cleanlab too. Its regression is tuned for each table and its mistakes."""
    print("Targets: cleanlab's mean area, and two thirds of its misjudged rows")
    every = []
    for kind in "a few", "any class", "the next class", "one way":
        reviews = []
        for seed, (X, labels) in enumerate(folder.tables("labelled_tables")):
            X, true = scale(X), labels.astype(int)
            y = _with_mistakes(true, kind, seed)
            grid = {"C": np.logspace(-2, 2, 5)}
            search = GridSearchCV(LogisticRegression(max_iter=1000), grid, cv=3)
            with warnings.catch_warnings(action="ignore"):
                search.set_params(scoring="neg_brier_score").fit(X, y)
            reviews.append(_reviews(X, true, y, search.best_estimator_))
        _print_reviews(kind, reviews)
        every += reviews
    _print_reviews("all", every)


SECTIONS = by_name(
    regression_outliers, real_outliers, wrong_labels, label_ranking, real_labels
)
