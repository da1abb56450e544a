"""
The solvers' convergence
========================

Noise and bias hold SGD and SRDA, which nearly coincide, away from the optimum. The
paper's LSVRG, which re-sorts the losses, stalls on the superquantile. Proximal weights
get past that, and the full-batch solvers need the fewest passes.
"""

import warnings

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import scale

from sklearn_lrisk import ESRM, SpectralRiskRegressor, Superquantile
from sklearn_lrisk.plotting import ConvergenceDisplay
from sklearn_lrisk.solvers import LBFGS, LSVRG, SGD, SRDA, Newton

X, y = map(scale, load_diabetes(return_X_y=True))
solvers = {
    "SGD": SGD(),
    "SRDA": SRDA(),
    "LSVRG, re-sorting": LSVRG(weight_update="exact"),
    "LSVRG": LSVRG(),
    "L-BFGS": LBFGS(),
    "Newton": Newton(),
}

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, spectrum in zip(axes, [ESRM(1), Superquantile(0.9)], strict=True):
    model = SpectralRiskRegressor(spectrum, tol=1e-12, random_state=0).fit(X, y)
    optimum = model.objective_ - model.dual_gap_
    for name, solver in solvers.items():
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model.set_params(solver=solver, tol=1e-9, max_iter=120).fit(X, y)
        style = {"name": name, "marker": "", "ls": "--" if name == "SRDA" else "-"}
        ConvergenceDisplay.from_estimator(model, optimum=optimum, ax=ax, **style)
    ax.set(title=str(spectrum), xlim=(0, 120))
    ax.get_legend().remove()
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right")
plt.show()
