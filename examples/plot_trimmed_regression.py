"""
Trimmed regression beside Huber and RANSAC
==========================================

A quarter of the rows are bad. Huber's loss resists wrong targets, but not leverage
points, whose features are far off too. Least trimmed squares resists both, and
``Truncated("auto")`` finds out by itself how many rows to leave out. RANSAC resists
them too, given a fitting threshold on the error.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.linear_model import HuberRegressor, LinearRegression, RANSACRegressor

from sklearn_lrisk import SpectralRiskRegressor, Truncated
from sklearn_lrisk.inspection import coefficient_intervals
from sklearn_lrisk.plotting import OutlierMapDisplay

rng = np.random.default_rng(0)
trimmed = SpectralRiskRegressor(Truncated("auto"), alpha=0, random_state=0)
models = {
    "Least squares": (LinearRegression(), "-"),
    "Huber": (HuberRegressor(), "-"),
    "RANSAC": (RANSACRegressor(random_state=0), "-"),
    'Truncated("auto")': (trimmed, "k--"),
}
outliers = {"Wrong targets": (0, 12), "Leverage points": (8, -4)}

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, (title, center) in zip(axes, outliers.items(), strict=True):
    x = rng.standard_normal(200)
    y = 2 * x + rng.normal(0, 0.7, 200)
    x[:50], y[:50] = rng.normal(center, 1, (50, 2)).T
    ends = np.array([[x.min()], [x.max()]])
    for name, (model, style) in models.items():
        ax.plot(ends, model.fit(x[:, None], y).predict(ends), style, label=name)
    kept = trimmed.inlier_mask_
    ax.plot(x[kept], y[kept], ".", color="grey", zorder=0)
    ax.plot(x[~kept], y[~kept], "x", color="tab:red", label="trimmed rows", zorder=0)
    title += f": {1 - trimmed.spectrum_.q:.0%} trimmed"
    ax.set(title=title, xlabel="x", ylabel="y", ylim=(-8, 16))
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right")

# %%
# With more features, the outlier map shows the same two kinds. Among these flats, some
# prices have a slipped digit, and some areas are in square feet. The penthouses are far
# from the other flats too, but lie inside the band: they agree with the model.

flats = pd.DataFrame(
    {
        "area": np.r_[rng.uniform(190, 260, 6), rng.normal(75, 18, 294)],
        "age": rng.uniform(0, 80, 300),
        "riverside": rng.random(300) < 0.05,
    },
    index=[f"flat {number}" for number in range(300)],
).astype(float)
price = 40 + flats @ [3, -0.5, 90] + rng.normal(0, 15, 300)
price.iloc[10:18] /= 10
flats.iloc[20:23, 0] *= 10.76

OutlierMapDisplay.from_estimator(trimmed.fit(flats, price), flats, price)
plt.show()

# %%
# The intervals allow for the search for outliers. The true values are 40, 3, -0.5
# and 90.

table = coefficient_intervals(trimmed, flats, price, n_resamples=30, random_state=0)
print(pd.DataFrame(table).round(2))
