"""
Grid search over the spectrum
=============================

Fix the risk that matters as the score, and tune the spectrum of the fit. A second score
shows what the better tail costs on average.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import make_friedman1
from sklearn.model_selection import GridSearchCV, RepeatedKFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_lrisk import SpectralRiskRegressor, Superquantile, make_risk_scorer

X, y = make_friedman1(600, noise=0.5, random_state=0)
levels = [0, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98]
model = SpectralRiskRegressor(Superquantile())
search = GridSearchCV(
    Pipeline([("scale", StandardScaler()), ("model", model)]),
    {"model__spectrum__q": levels},
    scoring={
        "worst 5%": make_risk_scorer(Superquantile(0.95)),
        "mean": make_risk_scorer("uniform"),
    },
    refit="worst 5%",
    cv=RepeatedKFold(n_splits=5, n_repeats=3, random_state=0),
).fit(X, y)
print(search.best_params_)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for ax, name in zip(axes, search.scoring, strict=True):
    ax.plot(levels, -search.cv_results_[f"mean_test_{name}"], marker="o")
    ax.axvline(levels[search.best_index_], color="grey", linestyle=":", label="chosen")
    ax.set(xlabel="q of the fit (0 is Ridge)", title=f"Held-out squared error, {name}")
    ax.legend()
plt.show()
