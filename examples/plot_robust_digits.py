"""
Robust clustering of digits
===========================

Some of the images are corrupted: noisy, speckled, inverted, shuffled or blank. They
take centres of ``KMeans``, and blur the others. The mixture sets them aside, and learns
each digit as a few pieces, one for each way of writing it.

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
noisy, speckled, inverted, shuffled, blank = np.array_split(
    np.flatnonzero(corrupted), 5
)
X[noisy] = rng.uniform(0, white, X[noisy].shape)
X[speckled] = np.where(rng.random(X[speckled].shape) < 0.2, white, X[speckled])
X[inverted] = white - X[inverted]
X[shuffled] = rng.permuted(X[shuffled], axis=1)
X[blank] = 0

plain = KMeans(10, n_init=10, random_state=0).fit(X)
robust = SpectralGaussianMixture(10, random_state=0).fit(X)
trimmed = ~robust.inlier_mask_
print(f"Trimmed: {trimmed[corrupted].mean():.0%} of the corrupted images,", end=" ")
print(f"{trimmed[~corrupted].mean():.0%} of the others.")

# %%
# The adjusted Rand index compares the clusters of the clean images with their digits.
# It is 1 for a perfect match, and 0 for chance.

scores = [
    adjusted_rand_score(y[~corrupted], m.labels_[~corrupted]) for m in (plain, robust)
]
side = int(np.sqrt(X.shape[1]))


def grid(columns: list[np.ndarray]) -> np.ndarray:
    """Return one picture, with each list of images in a column."""
    tiles = np.zeros((max(map(len, columns)), len(columns), side, side))
    for j, column in enumerate(columns):
        tiles[: len(column), j] = column.reshape(-1, side, side)
    return np.hstack(np.hstack(np.pad(tiles, [(0, 0), (0, 0), (1, 1), (1, 1)])))


pieces = [robust.piece_means_[robust.piece_clusters_ == j] for j in range(10)]
panels = {
    f"Centres of KMeans: Rand index {scores[0]:.2f}": grid(
        plain.cluster_centers_[:, None]
    ),
    f"The pieces of each cluster: Rand index {scores[1]:.2f}": grid(pieces),
    "Some trimmed images": grid(rng.choice(X[trimmed], (10, 1), replace=False)),
}
heights = [len(picture) / (side + 2) for picture in panels.values()]
_, axes = plt.subplots(
    3,
    figsize=(8, 1.2 + 0.8 * sum(heights)),
    height_ratios=heights,
    layout="constrained",
)
for ax, (title, picture) in zip(axes, panels.items(), strict=True):
    ax.imshow(picture, cmap="gray_r", vmin=0, vmax=white)
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
