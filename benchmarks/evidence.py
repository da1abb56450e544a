"""When does a spectral risk help? Held-out losses on real tables, printed as reST."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
)
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_lrisk import (
    SpectralRiskClassifier,
    SpectralRiskRegressor,
    Superquantile,
    make_risk_scorer,
)

from .datasets import GROUPS, Folder, MissingData, folder_of, make_parser

_TABLES = (
    *("yacht", "energy", "concrete", "acsincome", "kin8nm", "power", "bike_hour"),
    *("california", "law_school", "protein", "diamonds"),
)
_SPLITS = ShuffleSplit(5, test_size=0.25, random_state=0)
_VALIDATION = ShuffleSplit(1, test_size=0.25, random_state=0)
_ALPHAS = [1, 100]
_COLUMNS = "Table, Spectral mean, Spectral {0}, Trees mean, Trees {0}"


def _models(classify: bool, levels: list[float], scorer: Any) -> Iterator[Any]:
    """Yield the plain model and the spectral one, both tuned, and boosted trees."""
    linear = SpectralRiskClassifier if classify else SpectralRiskRegressor
    pipeline = Pipeline(
        [("scale", StandardScaler()), ("model", linear(Superquantile()))]
    )
    for tried in [0], levels:
        grid = {"model__spectrum__q": tried, "model__alpha": _ALPHAS}
        yield GridSearchCV(pipeline, grid, scoring=scorer, cv=_VALIDATION)
    trees = (
        HistGradientBoostingClassifier if classify else HistGradientBoostingRegressor
    )
    yield trees(random_state=0)


def _row(folder: Folder, name: str, grouped: bool, hidden: bool) -> str:
    """Return the other models' losses over the plain one's on each split."""
    X, y = folder.load(name, hide_groups=hidden)
    groups = folder.groups(name) if grouped else None
    levels = [0, 0.5, 1] if grouped else [0, 0.5, 0.8, 0.95]
    tail = (
        make_risk_scorer("worst", risk_over="groups")
        if grouped
        else make_risk_scorer(Superquantile(0.95))
    )
    mean, figures = make_risk_scorer("uniform"), []
    for train, test in _SPLITS.split(X):
        fit, score = (
            {} if groups is None else {"sample_group": groups[rows]}
            for rows in (train, test)
        )
        losses = []
        for model in _models(y.dtype != float, levels, tail):
            model.fit(
                X[train], y[train], **fit if isinstance(model, GridSearchCV) else {}
            )
            losses += (
                mean(model, X[test], y[test]),
                tail(model, X[test], y[test], **score),
            )
        figures.append(-np.reshape(losses, (3, 2)))
    values = np.array(figures)
    ratios = (values[:, 1:] / values[:, :1]).reshape(len(values), -1)
    cells = [
        f"{a:.2f} ± {b:.2f}" for a, b in zip(ratios.mean(0), ratios.std(0), strict=True)
    ]
    return ", ".join([name, *cells])


def main() -> None:
    folder = folder_of(make_parser(__doc__).parse_args())
    for title, names, hidden in (
        ("The worst 5% of the rows", _TABLES, False),
        ("The worst group, which is also a feature", GROUPS, False),
        ("The worst group, which the model is not told", GROUPS, True),
    ):
        grouped = names is GROUPS
        columns = _COLUMNS.format("worst" if grouped else "tail")
        print(f"\n.. csv-table:: {title}\n   :header: {columns}\n")
        for name in names:
            try:
                with config_context(enable_metadata_routing=True):
                    print(f"   {_row(folder, name, grouped, hidden)}", flush=True)
            except MissingData as error:
                print(f"Skipped: {error}.")


if __name__ == "__main__":
    main()
