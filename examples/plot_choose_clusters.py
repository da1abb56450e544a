"""
Choosing the number of clusters and the level
=============================================

Three long clusters lie amid 12% of scattered rows. Each curve is the mixture's
objective against the share that it trims.

Take the least number of clusters whose curve joins those of more clusters, and the
least share at which it does: here 3, and about 9%. With less trimming a fourth
component gains, by covering the noise. ``Truncated("auto")`` finds much the same share.
It is below 12%, since some of the noise lies inside the clusters.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_lrisk import SpectralGaussianMixture, Truncated

rng = np.random.default_rng(0)
clusters = rng.normal(size=(3, 150, 2)) * [5, 0.5] + [[[0, -4]], [[0, 0]], [[0, 4]]]
X = np.vstack([*clusters, rng.uniform(-22, 22, (61, 2))]) @ [[0.8, 0.6], [-0.6, 0.8]]

# The clusters' variances differ by a factor of 100, so the bound must be looser. More
# starts keep the curves smooth.
model = SpectralGaussianMixture(max_eigenvalue_ratio=200, n_init=24, random_state=0)
_, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
shares = np.linspace(0, 0.18, 7)
for k in range(1, 6):
    objectives = [
        model.set_params(n_components=k, spectrum=Truncated(1 - share))
        .fit(X)
        .objective_
        for share in shares
    ]
    left.plot(shares, objectives, marker=".", label=f"n_components={k}")

model.set_params(n_components=3, spectrum=Truncated("auto")).fit(X)
left.axvline(1 - model.spectrum_.q, color="gray", ls=":", label='Truncated("auto")')
left.set(xlabel="Trimmed share", ylabel="Mean negative log-likelihood of the rest")
left.legend()

kept = model.inlier_mask_
for component in range(3):
    right.scatter(*X[kept & (model.labels_ == component)].T, s=8)
right.scatter(*X[~kept].T, color="gray", marker="x", s=16, lw=1, label="Trimmed")
right.set(title='3 components under Truncated("auto")', aspect="equal")
right.legend(loc="upper left")
plt.show()
