"""
Classification under a shift in class frequencies
=================================================

One class is rare in training, and may be common later. Its rows have large losses, so
a rising spectrum gives them more weight, without being told which rows they are. If
the shift is known to be in the labels, ``class_weight`` does the same more directly.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LogisticRegression

from sklearn_lrisk import ESRM, SpectralRiskClassifier, make_risk_scorer

rng = np.random.default_rng(0)


def draw(n: int, share: float) -> tuple[np.ndarray, np.ndarray]:
    y = rng.random(n) < share
    return rng.standard_normal((n, 5)) + 0.8 * y[:, None], y


X, y = draw(5000, share=0.05)
shares = np.linspace(0.05, 0.6, 12)
tests = [draw(20_000, share) for share in shares]
scorer = make_risk_scorer("uniform")

figure, ax = plt.subplots(layout="constrained")
models = {"LogisticRegression": LogisticRegression()}
models |= {str(ESRM(rho)): SpectralRiskClassifier(ESRM(rho)) for rho in (2, 5)}
for name, model in models.items():
    model.fit(X, y)
    ax.plot(shares, [-scorer(model, *test) for test in tests], marker=".", label=name)
ax.set(xlabel="Share of the rare class at test time (0.05 in training)")
ax.set(ylabel="Mean log loss")
ax.legend()
plt.show()
