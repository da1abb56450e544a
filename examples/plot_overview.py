"""
The three jobs
==============

Each panel has generated data, the usual scikit-learn model in grey, and the spectral
model in red.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.cluster import KMeans
from sklearn.linear_model import Ridge

from sklearn_lrisk import (
    SpectralKMeans,
    SpectralRiskRegressor,
    Superquantile,
)

rng = np.random.default_rng(0)
figure, (tail, groups, clusters) = plt.subplots(
    1, 3, figsize=(11, 3.5), layout="constrained"
)
ends = np.array([[0], [1]])

X = rng.beta(1.2, 2.5, (400, 1))
y = 4 * X[:, 0] ** 3 + rng.normal(0, 0.05, 400)
tail.plot(X, y, ".", alpha=0.4)
model = SpectralRiskRegressor(Superquantile(0.95), alpha=0).fit(X, y)
tail.plot(ends, Ridge(0).fit(X, y).predict(ends), "0.3", ls="--", label="Ridge")
tail.plot(ends, model.predict(ends), "tab:red", label="Superquantile(0.95)")
tail.set_title("Keep the largest errors small")

X, small = rng.random((400, 1)), np.arange(400) < 40
y = np.where(small, 0.2, 2) * X[:, 0] + rng.normal(0, 0.12, 400)
groups.plot(X[~small], y[~small], ".", alpha=0.4, label="large site")
groups.plot(X[small], y[small], "^", color="tab:green", ms=4, label="small site")
model = SpectralRiskRegressor("worst", alpha=0).fit(X, y, sample_group=small)
groups.plot(ends, Ridge(0).fit(X, y).predict(ends), "0.3", ls="--", label="Ridge")
groups.plot(ends, model.predict(ends), "tab:red", label='"worst" group')
groups.set_title("Serve the worst group")

blobs = np.repeat([[-3, 0], [0, 1], [3, 0]], 100, axis=0) + rng.normal(0, 0.3, (300, 2))
X = np.vstack([blobs, rng.normal([-1, -6], 2.2, (100, 2))])
clusters.plot(*X.T, ".", alpha=0.4)
plain = KMeans(3, n_init=10, random_state=0).fit(X)
robust = SpectralKMeans(3, random_state=0).fit(X)
clusters.plot(*plain.cluster_centers_.T, "s", color="0.3", ms=10, label="KMeans")
clusters.plot(
    *robust.cluster_centers_.T, "X", color="tab:red", ms=10, label='Truncated("auto")'
)
clusters.set_title("Ignore outliers, and find the centres")

for ax in tail, groups, clusters:
    ax.set(xticks=[], yticks=[])
    ax.legend()
for ax in tail, groups:
    ax.set(xlabel="feature", ylabel="target")
plt.show()
