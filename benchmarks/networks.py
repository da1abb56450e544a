"""Spectral risks in PyTorch: a step's cost, the bias of batches, held-out losses."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import StandardScaler, scale

from sklearn_lrisk import (
    ESRM,
    SpectralRiskRegressor,
    Superquantile,
    Truncated,
    spectral_risk,
)
from sklearn_lrisk.nn import SpectralRiskLoss

from .datasets import Data, Folder, run_sections

Criterion = Callable[..., torch.Tensor]

_SQUARES = torch.nn.MSELoss(reduction="none")
_TABLES = (
    "concrete",
    "kin8nm",
    "power",
    "bike_hour",
    "california",
    "protein",
    "diamonds",
)
_MAX_ROWS = 8000
_N_SEEDS = 3


def _network(n_inputs: int, n_outputs: int, seed: int) -> torch.nn.Module:
    torch.manual_seed(seed)
    return torch.nn.Sequential(
        *(torch.nn.Linear(n_inputs, 64), torch.nn.ReLU()),
        *(torch.nn.Linear(64, 64), torch.nn.ReLU()),
        torch.nn.Linear(64, n_outputs),
    )


def _train(
    model: torch.nn.Module, criteria: list[Criterion], data: Data, batch_size: int
) -> Callable[[np.ndarray], np.ndarray]:
    """Run Adam at a falling rate, an epoch for each criterion; return the predictor."""
    X, y = torch.tensor(data[0]).float(), torch.tensor(data[1])
    y = y.float()[:, None] if y.is_floating_point() else y
    optimizer = torch.optim.Adam(model.parameters(), 0.005, fused=True)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, len(criteria))
    for criterion in criteria:
        for rows in torch.randperm(len(y)).split(batch_size):
            optimizer.zero_grad()
            criterion(model(X[rows]), y[rows]).backward()
            optimizer.step()
        schedule.step()
    return lambda X: model(torch.tensor(X).float()).detach().double().numpy()


def _some_rows(X: np.ndarray, y: np.ndarray) -> Data:
    rows = np.random.default_rng(0).permutation(len(y))[:_MAX_ROWS]
    return X[rows], y[rows]


def step_time(folder: Folder) -> None:
    """Time a step of Adam at batch 256, in turns with the mean loss."""
    model, X, y = _network(20, 1, 0), torch.randn(50, 256, 20), torch.randn(50, 256, 1)
    optimizer = torch.optim.Adam(model.parameters())

    def seconds(criterion: Criterion, **extras: Any) -> float:
        start = time.perf_counter()
        for inputs, targets in zip(X, y, strict=True):
            optimizer.zero_grad()
            criterion(model(inputs), targets, **extras).backward()
            optimizer.step()
        return (time.perf_counter() - start) / len(X)

    tail = Superquantile(0.9)
    for name, options, extras in (
        ("ESRM", {}, {}),
        ("superquantile", {"spectrum": tail}, {}),
        ("smoothed", {"spectrum": tail, "smoothing": 0.1}, {}),
        ("memory=1024", {"spectrum": tail, "memory": 1024}, {}),
        ("weights", {}, {"sample_weight": torch.rand(256)}),
        ("groups", {}, {"sample_group": torch.arange(256) % 8}),
    ):
        criterion, plain = SpectralRiskLoss(_SQUARES, **options), torch.nn.MSELoss()
        times = [(seconds(criterion, **extras), seconds(plain)) for _ in range(21)]
        ratio = np.median([own / mean for own, mean in times])
        step = 1e6 * np.median(times, axis=0)[1]
        print(f"{name:14} {ratio:.2f} times the mean loss's {step:.0f} µs")


def bias(folder: Folder) -> None:
    """Train a linear model on batches of 16, and compare with the proven optimum."""
    tail = Superquantile(0.98)
    print("   :header: Table, memory=0, memory=1024\n")
    for name in "kin8nm", "power", "protein", "california":
        X, y = map(scale, _some_rows(*folder.load(name)))
        best = 2 * SpectralRiskRegressor(tail, alpha=0).fit(X, y).objective_
        cells = []
        for memory in 0, 1024:
            torch.manual_seed(0)
            criteria = [SpectralRiskLoss(_SQUARES, tail, memory=memory)] * 30
            predict = _train(torch.nn.Linear(X.shape[1], 1), criteria, (X, y), 16)
            risk = spectral_risk((predict(X)[:, 0] - y) ** 2, tail)
            cells.append(f"{risk / best - 1:.2%}")
        print(f"   {name}, {', '.join(cells)}", flush=True)


def tails(folder: Folder) -> None:
    """Give the held-out mean and worst 5% of networks, over those of the mean loss."""
    tail = Superquantile(0.95)
    risks = {
        "ESRM(2)": {"spectrum": ESRM(2)},
        "q=0.95": {"spectrum": tail},
        "q=0.95 with memory": {"spectrum": tail, "memory": 1024},
    }
    columns = (f"{name} {what}" for name in risks for what in ("mean", "tail"))
    print(f"   :header: Table, {', '.join(columns)}\n")
    for name in _TABLES:
        data, ratios = _some_rows(*folder.load(name)), []
        for seed in range(_N_SEEDS):
            X, X_test, y, y_test = train_test_split(*data, random_state=seed)
            scaler, y_test = StandardScaler().fit(X), (y_test - y.mean()) / y.std()
            train, results = (scaler.transform(X), scale(y)), []
            for criterion in (
                torch.nn.MSELoss(),
                *(SpectralRiskLoss(_SQUARES, **options) for options in risks.values()),
            ):
                model = _network(X.shape[1], 1, seed)
                predict = _train(model, [criterion] * 40, train, 64)
                losses = (predict(scaler.transform(X_test))[:, 0] - y_test) ** 2
                results.append([losses.mean(), spectral_risk(losses, tail)])
            ratios.append(np.divide(results[1:], results[0]).ravel())
        print(f"   {name}, {_cells(ratios)}", flush=True)


def wrong_labels(folder: Folder) -> None:
    """Give the held-out accuracy on 4,000 MNIST digits, some with a wrong label."""
    (X, y), (X_test, y_test) = folder.mnist(), folder.mnist("_test")
    X, y = X[:4000] / 255, y[:4000].astype(np.int64)
    mean = torch.nn.CrossEntropyLoss()
    trimmed = SpectralRiskLoss(
        torch.nn.CrossEntropyLoss(reduction="none"), Truncated(0.7)
    )
    print("   :header: Wrong labels, Mean, Trimmed, Trimmed after 3 epochs\n")
    for share in 0, 0.3:
        accuracies = np.empty((_N_SEEDS, 3))
        for seed in range(_N_SEEDS):
            rng = np.random.default_rng(seed)
            shifts = rng.integers(1, 10, len(y)) * (rng.random(len(y)) < share)
            for column, plain in enumerate([40, 0, 3]):
                criteria = [mean] * plain + [trimmed] * (40 - plain)
                model = _network(784, 10, seed)
                predict = _train(model, criteria, (X, (y + shifts) % 10), 64)
                labels = predict(X_test / 255).argmax(axis=1)
                accuracies[seed, column] = (labels == y_test).mean()
        print(f"   {share:.0%}, {_cells(accuracies)}", flush=True)


def _cells(repeats: Any) -> str:
    pairs = zip(np.mean(repeats, 0), np.std(repeats, 0, ddof=1), strict=True)
    return ", ".join(f"{mean:.2f} ± {spread:.2f}" for mean, spread in pairs)


def main() -> None:
    # Networks this small are no faster on more threads.
    torch.set_num_threads(1)
    sections = {f.__name__: f for f in (step_time, bias, tails, wrong_labels)}
    run_sections(sections, __doc__)


if __name__ == "__main__":
    main()
