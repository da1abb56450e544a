"""Compare a plain and a spectral fit on the diabetes data. ``make demo`` runs this."""

from sklearn.datasets import load_diabetes
from sklearn.linear_model import Ridge
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_lrisk import SpectralRiskRegressor, Superquantile, spectral_risk

X, y = load_diabetes(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)
tail = Superquantile(0.9)

print("Squared error on the diabetes data. The tail is the worst 10% of the rows.\n")
print(f"{'':24}{'training':>18}{'held-out':>18}")
print(f"{'':24}" + f"{'mean':>9}{'tail':>9}" * 2)
spectral = SpectralRiskRegressor(tail)
for name, regressor in ("Ridge", Ridge()), (str(tail), spectral):
    model = make_pipeline(StandardScaler(), regressor).fit(X_train, y_train)
    print(f"{name:24}", end="")
    for rows, targets in (X_train, y_train), (X_test, y_test):
        losses = (model.predict(rows) - targets) ** 2
        print(f"{losses.mean():9.0f}{spectral_risk(losses, tail):9.0f}", end="")
    print()
print(
    f"\nThe spectral fit took {spectral.n_iter_} iterations. Its objective, "
    f"{spectral.objective_:.2f}, is proven optimal to {spectral.dual_gap_:.1e}."
)
