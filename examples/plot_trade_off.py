"""
What a better tail costs
========================

Each spectrum buys a lower held-out tail with a higher held-out mean. On this generated,
curved data the first steps are cheap, and the last buys next to nothing. Each
fold's scores are drawn over those of the plain model on the same fold.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import make_friedman1

from sklearn_lrisk import SpectralRiskRegressor, Superquantile, regularization_path
from sklearn_lrisk.plotting import PathDisplay, TradeOffDisplay

X, y = make_friedman1(4000, noise=0.5, random_state=0)
spectra = [Superquantile(q) for q in (0, 0.5, 0.8, 0.9, 0.95)]
TradeOffDisplay.from_estimator(
    SpectralRiskRegressor(), X, y, spectra, tail=Superquantile(0.95), relative=True
)
plt.show()

# %%
# The lasso's path shows in which order the features enter a fit of the tail. The
# target depends on the first five alone, and on the third through a parabola that no
# line sees.

model = SpectralRiskRegressor(Superquantile(0.8), l1_ratio=1)
path = regularization_path(model, X, y, alphas=40)
PathDisplay.from_path(path, [f"x{j}" for j in range(X.shape[1])])
plt.show()
