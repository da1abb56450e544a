"""
Robust clustering of digits
===========================

Three digits make up most of the images, and the other seven are mixed in as outliers.
They blur the centres of ``KMeans``. ``SpectralKMeans`` sets them aside, and says which
images those were.

The default is scikit-learn's 8 x 8 digits. With ``--mnist`` the script downloads MNIST
from OpenML instead.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from sklearn.cluster import KMeans
from sklearn.datasets import fetch_openml, load_digits

from sklearn_lrisk import SpectralKMeans, Truncated

if "--mnist" in sys.argv:
    X, y = fetch_openml("mnist_784", version=1, return_X_y=True, as_frame=False)
else:
    X, y = load_digits(return_X_y=True)
common = np.isin(y.astype(int), [0, 4, 6])
rows = common | (np.random.default_rng(0).random(len(y)) < 0.25)
X, common = X[rows], common[rows]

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
for ax, (title, images) in zip(axes, panels.items(), strict=True):
    ax.imshow(np.hstack(images.reshape(-1, side, side)), cmap="gray_r")
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
