"""
Robust clustering of digits
===========================

Some of the images are corrupted: noisy, speckled, inverted or shuffled. They take
centres of ``KMeans``, and blur the others. A low-rank mixture on the raw pixels sets
them aside, and learns how each digit varies.

The default is scikit-learn's 8 x 8 digits. With ``--mnist`` the script downloads MNIST
from OpenML instead.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from sklearn.cluster import KMeans
from sklearn.datasets import fetch_openml, load_digits
from sklearn.metrics import adjusted_rand_score

from sklearn_lrisk import SpectralGaussianMixture

if "--mnist" in sys.argv:
    images, y = fetch_openml("mnist_784", version=1, return_X_y=True, as_frame=False)
else:
    images, y = load_digits(return_X_y=True)

rng, X, white = np.random.default_rng(0), images.astype(np.float32), images.max()
corrupted = rng.random(len(X)) < 0.08
noisy, speckled, inverted, shuffled = np.array_split(np.flatnonzero(corrupted), 4)
X[noisy] = rng.uniform(0, white, X[noisy].shape)
X[speckled] = np.where(rng.random(X[speckled].shape) < 0.2, white, X[speckled])
X[inverted] = white - X[inverted]
X[shuffled] = rng.permuted(X[shuffled], axis=1)

plain = KMeans(10, n_init=10, random_state=0).fit(X)
robust = SpectralGaussianMixture(10, random_state=0).fit(X)
trimmed = ~robust.inlier_mask_
print(f"Trimmed: {trimmed[corrupted].mean():.0%} of the corrupted images,", end=" ")
print(f"{trimmed[~corrupted].mean():.0%} of the others.")

# %%
# The adjusted Rand index compares the clusters of the sound images with their digits.
# It is 1 for a perfect match, and 0 for chance.

scores = [
    adjusted_rand_score(y[~corrupted], m.labels_[~corrupted]) for m in (plain, robust)
]
panels = {
    f"Centres of KMeans: Rand index {scores[0]:.2f}": plain.cluster_centers_,
    f"Means of the mixture: Rand index {scores[1]:.2f}": robust.means_,
    "Some trimmed images": rng.choice(X[trimmed], 10, replace=False),
}
side = int(np.sqrt(X.shape[1]))
_, axes = plt.subplots(3, figsize=(8, 3.6), layout="constrained")
for ax, (title, shown) in zip(axes, panels.items(), strict=True):
    ax.imshow(
        np.hstack(shown.reshape(-1, side, side)), cmap="gray_r", vmin=0, vmax=white
    )
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
