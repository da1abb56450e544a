"""
The worst group
===============

Four generated sites share one model, and the small ones follow other slopes. ``Ridge``
serves the large site. Minimising the worst site's loss evens the errors out, on rows
that neither model has seen.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import Ridge

from sklearn_lrisk import SpectralRiskRegressor
from sklearn_lrisk.plotting import GroupLossDisplay

rng = np.random.default_rng(0)
names = np.array(["A (70%)", "B (15%)", "C (10%)", "D (5%)"])
slopes = np.array([[1, 1], [1.3, 0.6], [0.2, 1.2], [-0.2, 0.3]])


def draw(n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    X, site = rng.standard_normal((n, 2)), rng.choice(4, n, p=[0.7, 0.15, 0.1, 0.05])
    return X, (X * slopes[site]).sum(axis=1) + rng.normal(0, 0.5, n), names[site]


X, y, site = draw(4000)
model = SpectralRiskRegressor("worst").fit(X, y, sample_group=site)
for name, weight in zip(model.groups_, model.group_weights_, strict=True):
    print(f"Site {name} has {weight:.0%} of the risk weight.")

display = GroupLossDisplay.from_estimator(
    model, *draw(4000), Ridge().fit(X, y), name='"worst"', baseline_name="Ridge"
)
display.ax_.set(xlabel="Site, with its share of the rows", title="Held-out errors")
plt.show()
