"""
Finding the number of clusters
==============================

Three long clusters lie amid 12% of scattered rows. ``bic`` explains the trimmed rows by
a broad background, so it compares fits that trim unlike shares. It is least for three
components, which is the number that ``n_components="auto"`` finds.

Less than 12% is trimmed, since some of the noise lies inside the clusters.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_lrisk import SpectralGaussianMixture

rng = np.random.default_rng(0)
clusters = rng.normal(size=(3, 150, 2)) * [5, 0.5] + [[[0, -4]], [[0, 0]], [[0, 4]]]
X = np.vstack([*clusters, rng.uniform(-22, 22, (61, 2))]) @ [[0.8, 0.6], [-0.6, 0.8]]

numbers = range(1, 7)
criteria = [SpectralGaussianMixture(k, random_state=0).fit(X).bic(X) for k in numbers]
model = SpectralGaussianMixture("auto", random_state=0).fit(X)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
left.plot(numbers, criteria, marker=".")
left.axvline(model.n_components_, color="gray", ls=":", label='n_components="auto"')
left.set(xlabel="Components", ylabel="BIC")
left.legend()

kept = model.inlier_mask_
for component in range(model.n_components_):
    right.scatter(*X[kept & (model.labels_ == component)].T, s=8)
right.scatter(*X[~kept].T, color="gray", marker="x", s=16, lw=1, label="Trimmed")
right.set(title=f"{1 - kept.mean():.0%} of the rows are trimmed", aspect="equal")
right.legend(loc="upper left")
plt.show()
