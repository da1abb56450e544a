"""
Robust clustering of digits
===========================

A few digits make up most of the images, and the others are mixed in as outliers. They
blur the centres of ``KMeans``. ``SpectralKMeans`` sets them aside, and says which
images those were. ``SpectralGaussianMixture`` also learns how each digit varies.

The default is scikit-learn's 8 x 8 digits. With ``--mnist`` the script downloads MNIST
from OpenML instead.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from sklearn.cluster import KMeans
from sklearn.datasets import fetch_openml, load_digits
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from sklearn_lrisk import SpectralGaussianMixture, SpectralKMeans, Truncated

if "--mnist" in sys.argv:
    images, y = fetch_openml("mnist_784", version=1, return_X_y=True, as_frame=False)
else:
    images, y = load_digits(return_X_y=True)
y = y.astype(int)


def among_others(digits: list[int], share: float) -> np.ndarray:
    """Return the rows of these digits, and of a share of all the other images."""
    return np.isin(y, digits) | (np.random.default_rng(0).random(len(y)) < share)


rows = among_others([0, 4, 6], 0.25)
X, common = images[rows], np.isin(y[rows], [0, 4, 6])
plain = KMeans(3, n_init=10, random_state=0).fit(X)
robust = SpectralKMeans(3, spectrum=Truncated(0.6), random_state=0).fit(X)
trimmed = ~robust.inlier_mask_
print(f"Trimmed: {trimmed[~common].mean():.0%} of the outliers,", end=" ")
print(f"{trimmed[common].mean():.0%} of the three digits.")

panels = {
    "Centres of KMeans": plain.cluster_centers_,
    "Centres of SpectralKMeans": robust.cluster_centers_,
    "Some trimmed images": np.random.default_rng(0).choice(X[trimmed], 9),
}
side = int(np.sqrt(X.shape[1]))
figure = plt.figure(figsize=(8, 4), layout="constrained")
axes = figure.subplot_mosaic("ab;cc").values()
for ax, (title, shown) in zip(axes, panels.items(), strict=True):
    ax.imshow(np.hstack(shown.reshape(-1, side, side)), cmap="gray_r")
    ax.set(title=title, xticks=[], yticks=[])

# %%
# K-means or the mixture?
# -----------------------
#
# The mixture gains where clusters lie close and differ in shape. It gains nothing on
# digits that lie far apart, such as 0, 4 and 6, where k-means is much the faster. A
# covariance has many values, so reduce the images first.

subsets = [[3, 5, 8], [2, 3, 5, 8, 9], [0, 4, 6], list(range(10))]
scores = {}
for digits in subsets:
    rows, k = among_others(digits, 0.06), len(digits)
    X = PCA(15, random_state=0).fit_transform(images[rows])
    common = np.isin(y[rows], digits)
    for model in (
        SpectralKMeans(k),
        GaussianMixture(k, n_init=3),
        SpectralGaussianMixture(k),
    ):
        labels = model.set_params(random_state=0).fit_predict(X)
        score = adjusted_rand_score(y[rows][common], labels[common])
        scores.setdefault(type(model).__name__, []).append(score)

_, ax = plt.subplots(figsize=(8, 3.5), layout="constrained")
places = np.arange(len(subsets))
for shift, (name, values) in zip([-0.27, 0, 0.27], scores.items(), strict=True):
    ax.bar_label(ax.bar(places + shift, values, 0.27, label=name), fmt="%.2f")
ax.set_xticks(places, [" ".join(map(str, digits)) for digits in subsets])
ax.set(xlabel="Common digits", ylabel="Adjusted Rand index", ylim=(0, 1.1))
ax.figure.legend(loc="outside upper center", ncols=3, frameon=False)
plt.show()
