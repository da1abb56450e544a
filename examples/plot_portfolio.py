"""
The portfolio of least risk
===========================

The rows are days, and the columns are the generated returns of 12 assets. The first
four are calm on most days, but now and then they crash together. Their variance is
low, so the portfolio of least variance loads up on them. A portfolio of least spectral
risk looks at the worst days, and holds less of them.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import LinearConstraint

from sklearn_lrisk import ESRM, SpectralRiskRegressor, Superquantile, spectral_risk

rng = np.random.default_rng(0)
n_days, n_assets = 8000, 12
spreads = np.where(np.arange(n_assets) < 4, 0.3, 1.2)
returns = spreads * rng.standard_normal((n_days, n_assets))
crashes = rng.random(n_days) < 0.015
returns[:, :4] += np.where(crashes, -3, 0.045)[:, None]  # on average, about 0
past, future = np.split(returns, 2)

# Long only and fully invested: no weight is negative, and together they make 1.
rules = {
    "alpha": 0,
    "fit_intercept": False,
    "positive": True,
    "constraints": LinearConstraint(np.ones(n_assets), 1, 1),
}
benchmark = np.zeros(len(past))
least_variance = SpectralRiskRegressor("uniform", **rules)
weights = {"Least variance": least_variance.fit(past - past.mean(0), benchmark).coef_}
for spectrum in ESRM(50), Superquantile(0.99):
    model = SpectralRiskRegressor(spectrum, loss="linear", **rules)
    weights[str(spectrum)] = model.fit(past, benchmark).coef_

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
shares = np.geomspace(0.002, 0.5, 60)
for place, (name, held) in enumerate(weights.items()):
    losses = -future @ held
    worst = spectral_risk(losses, Superquantile(0.99))
    print(f"{name:22} deviation {losses.std():.2f}%, worst 1% of days {worst:.2f}%")
    left.bar(np.arange(n_assets) + 0.27 * (place - 1), held, width=0.27, label=name)
    right.plot(shares, [spectral_risk(losses, Superquantile(1 - s)) for s in shares])
left.set(title="What each portfolio holds", xlabel="Asset", ylabel="Weight")
left.legend(fontsize="small")
left.margins(y=0.25)
right.set(
    title="Its losses on later days",
    xlabel="Share of the days, from the worst",
    ylabel="Mean loss on those days, %",
    xscale="log",
)
plt.show()
