"""The paper's regression problems."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import StandardScaler

from sklearn_lrisk import (
    ESRM,
    Extremile,
    SpectralRiskRegressor,
    Spectrum,
    Superquantile,
    Uniform,
    spectral_risk,
)

from ..datasets import Data, Folder

SETS = "simulated", "yacht", "energy", "concrete"
SPECTRA = Uniform(), Superquantile(0.5), Extremile(2), ESRM(1)


def split(folder: Folder, name: str, seed: int = 0) -> tuple[Data, Data]:
    """Return 80% of the rows and the rest, standardised on the former."""
    if name == "simulated":
        rng = np.random.default_rng(0)
        X = rng.standard_normal((1000, 10))
        y = X @ rng.standard_normal(10) + rng.standard_normal(1000)
    else:
        X, y = folder.load(name)
    parts = train_test_split(np.column_stack([X, y]), test_size=0.2, random_state=seed)
    train, test = map(StandardScaler().fit(parts[0]).transform, parts)
    return (train[:, :-1], train[:, -1]), (test[:, :-1], test[:, -1])


@dataclass(eq=False)
class Task:
    """One training set under one spectrum, with no intercept and ``mu = 1 / n``."""

    name: str
    spectrum: Spectrum
    X: np.ndarray
    y: np.ndarray

    def __str__(self) -> str:
        return f"{self.name}, {self.spectrum}"

    def fit(self, **params: Any) -> SpectralRiskRegressor:
        params = {"alpha": 1, "fit_intercept": False} | params
        model = SpectralRiskRegressor(self.spectrum, **params)
        return model.fit(self.X, self.y)

    def losses(self, coef: np.ndarray) -> np.ndarray:
        return (self.X @ coef - self.y) ** 2 / 2

    def objective(self, coef: np.ndarray) -> float:
        """Return the objective without smoothing."""
        penalty = coef @ coef / (2 * len(self.y))
        return spectral_risk(self.losses(coef), self.spectrum) + penalty

    @cached_property
    def optimum(self) -> float:
        return self.fit(tol=1e-13).objective_

    def suboptimality(self, objectives: Any) -> np.ndarray:
        """Return the paper's ratio, floored where the optimum is no longer known."""
        at_zero = self.objective(np.zeros(self.X.shape[1]))
        excess = np.asarray(objectives) - self.optimum
        return np.maximum(excess / (at_zero - self.optimum), 1e-13)


def all_tasks(folder: Folder, spectra: tuple[Spectrum, ...]) -> Iterator[Task]:
    for name in SETS:
        train = split(folder, name)[0]
        yield from (Task(name, spectrum, *train) for spectrum in spectra)
