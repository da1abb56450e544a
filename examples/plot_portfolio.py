"""
A walk-forward test of a portfolio
==================================

The rows are days, and the columns are the generated returns of 12 assets. The first
four are calm on most days, but now and then they crash together. Their variance is
low, so the portfolio of least variance loads up on them. A portfolio of least spectral
risk looks at the worst days, and holds less of them.

Each quarter, every portfolio is fitted on the last four years, and pays for its trades.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import LinearConstraint

from sklearn_lrisk import (
    SpectralRiskPortfolio,
    SpectralRiskRegressor,
    Superquantile,
    spectral_risk,
)
from sklearn_lrisk.plotting import FrontierDisplay

rng = np.random.default_rng(0)
n_days, n_assets, window, quarter, cost = 3520, 12, 1000, 63, 0.001
spreads = np.where(np.arange(n_assets) < 4, 0.003, np.geomspace(0.004, 0.03, n_assets))
returns = spreads * rng.standard_normal((n_days, n_assets)) + 2e-4
crashes = rng.random(n_days) < 0.015
returns[:, :4] += np.where(crashes, -0.03, 4.5e-4)[:, None]  # on average, about 0
returns[:, 4:] += 0.003 * rng.standard_normal((n_days, 1))
tail = Superquantile(0.98)


def equal_weights(past: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Return the same weight for each asset."""
    return np.full(n_assets, 1 / n_assets)


def least_variance(past: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Return the long-only weights that move least about their mean."""
    whole = LinearConstraint(np.ones(n_assets), 1, 1)
    model = SpectralRiskRegressor("uniform", alpha=0, positive=True, constraints=whole)
    return model.fit(past, np.zeros(len(past))).coef_


def least_risk(past: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Return the weights of least risk. A trade's cost is spread over the quarter."""
    portfolio = SpectralRiskPortfolio(tail, previous_weights=held, costs=cost / quarter)
    return portfolio.fit(past).weights_


figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
shares = np.geomspace(0.002, 0.5, 60)
for rule in equal_weights, least_variance, least_risk:
    held, earned = np.zeros(n_assets), []
    for today in range(window, n_days, quarter):
        weights = rule(returns[today - window : today], held)
        earned.append(returns[today : today + quarter] @ weights)
        earned[-1][0] -= cost * np.abs(weights - held).sum()
        held = weights
    losses, name = -np.concatenate(earned), rule.__name__.replace("_", " ")
    worst = spectral_risk(losses, tail)
    print(f"{name:15} deviation {losses.std():.2%}, worst 2% of days {worst:.2%}")
    risks = [spectral_risk(losses, Superquantile(1 - share)) for share in shares]
    left.plot(shares, risks, label=name)
left.set(
    title="Losses on later days, after costs",
    xlabel="Share of the days, from the worst",
    ylabel="Mean loss on those days",
    xscale="log",
)
left.legend()
FrontierDisplay.from_estimator(SpectralRiskPortfolio(tail), returns[-window:], ax=right)
right.set(title="The frontier of the last four years")
plt.show()
