"""
Networks: a lower tail, and wrong labels
========================================

:class:`~sklearn_lrisk.nn.SpectralRiskLoss` wraps any PyTorch criterion. On the left, a
small network meets a sharp bump that few rows lie on, and a rising spectrum makes it
spend its units there. On the right, three labels in ten are wrong. The mean loss learns
them by heart, while a trimmed loss, after a few epochs on the mean, ignores them.
"""

import matplotlib.pyplot as plt
import torch
from sklearn.datasets import load_digits
from torch import nn

from sklearn_lrisk import Superquantile, Truncated
from sklearn_lrisk.nn import SpectralRiskLoss, spectral_risk


def train(criteria: list, X: torch.Tensor, y: torch.Tensor, sizes: tuple) -> nn.Module:
    """Train a network with one hidden layer, an epoch for each criterion."""
    torch.manual_seed(0)
    model = nn.Sequential(nn.Linear(*sizes[:2]), nn.Tanh(), nn.Linear(*sizes[1:]))
    optimizer = torch.optim.Adam(model.parameters(), 0.03)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, len(criteria))
    for criterion in criteria:
        for rows in torch.randperm(len(y)).split(128):
            optimizer.zero_grad()
            criterion(model(X[rows]), y[rows]).backward()
            optimizer.step()
        schedule.step()
    return model.requires_grad_(False)


figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
torch.set_num_threads(1)
torch.manual_seed(0)

X = 4 * torch.rand(6000, 2) - 2
bump = 2 * torch.exp(-4 * (X - 0.5).square().sum(1, keepdim=True))
y = X[:, :1].sin() + bump + 0.1 * torch.randn(6000, 1)
tail = SpectralRiskLoss(nn.MSELoss(reduction="none"), Superquantile(0.9))
for name, criterion in ("Mean", nn.MSELoss()), ("Worst 10%", tail):
    model = train([criterion] * 50, X[:3000], y[:3000], (2, 4, 1))
    losses = (model(X[3000:]) - y[3000:]).square().flatten()
    worst = spectral_risk(losses, Superquantile(0.95))
    print(f"{name:10} held-out mean {losses.mean():.3f}, worst 5% {worst:.3f}")
    left.plot(torch.linspace(0, 1, 3000), losses.sort().values, label=name)
left.set(title="Errors on held-out rows", xlabel="Quantile", ylabel="Squared error")
left.set_xlim(0.9, 1)
left.legend()

digits, order = load_digits(), torch.randperm(1797)
X = torch.tensor(digits.data / 16, dtype=torch.float32)[order]
y = torch.tensor(digits.target)[order]
shifts = torch.randint(1, 10, (1200,)) * (torch.rand(1200) < 0.3)
mean = nn.CrossEntropyLoss()
trimmed = SpectralRiskLoss(nn.CrossEntropyLoss(reduction="none"), Truncated(0.7))
for name, criterion in ("Mean", mean), ("Trimmed", trimmed):
    criteria = [mean] * 5 + [criterion] * 65
    model = train(criteria, X[:1200], (y[:1200] + shifts) % 10, (64, 64, 10))
    accuracy = (model(X[1200:]).argmax(1) == y[1200:]).float().mean().item()
    print(f"{name:10} held-out accuracy {accuracy:.2f}")
    right.bar_label(right.bar(name, accuracy), fmt="%.2f")
right.set(
    title="Digits with 30% wrong labels", ylabel="Held-out accuracy", ylim=(0, 1.1)
)
plt.show()
