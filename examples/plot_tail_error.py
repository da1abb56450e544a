"""
Tail error against Ridge
========================

One row in ten comes from a group whose target follows another slope, and no feature
says which. ``Ridge`` serves the majority. A rising spectrum gives up some accuracy on
the typical row to cut the largest errors.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import Ridge
from sklearn.model_selection import train_test_split

from sklearn_lrisk import ESRM, SpectralRiskRegressor, Superquantile, spectral_risk
from sklearn_lrisk.plotting import LossQuantileDisplay, SpectrumDisplay

rng = np.random.default_rng(0)
X = rng.uniform(-2, 2, (10_000, 3))
slopes = np.where(rng.random(len(X)) < 0.1, -1, 1)
y = slopes * X[:, 0] + X[:, 1] + rng.normal(0, 0.3, len(X))
X_train, X_test, y_train, y_test = train_test_split(X, y, test_size=0.5, random_state=0)

ridge = Ridge()
models = {"Ridge": ("uniform", ridge)}
for spectrum in ESRM(4), Superquantile(0.8):
    models[str(spectrum)] = spectrum, SpectralRiskRegressor(spectrum)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
for name, (spectrum, model) in models.items():
    losses = (model.fit(X_train, y_train).predict(X_test) - y_test) ** 2
    worst = spectral_risk(losses, Superquantile(0.95))
    print(f"{name:22} mean {losses.mean():.2f}, worst 5% {worst:.2f}")
    SpectrumDisplay.from_spectrum(spectrum, name=name, ax=left)
    LossQuantileDisplay.from_estimator(
        model, X_test, y_test, baseline=ridge, name=name, ax=right
    )
left.set_title("How much each loss counts")
right.set(title="Errors on held-out rows", ylabel="Squared error minus Ridge's")
plt.show()
