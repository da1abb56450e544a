"""LSVRG: stochastic steps whose variance a checkpoint reduces.

With row ``i`` drawn at the chance ``c[i]``, and ``g`` the gradients at the checkpoint::

    w -= step * (lam[i] / c[i] * (gradient[i](w) - g[i]) + lam @ g + mu * w)

This is Algorithm 2 of Mehta, Roulet, Pillutla, Liu and Harchaoui, "Stochastic
Optimization for Spectral Risk Measures", AISTATS 2023.
"""

from itertools import pairwise

import numpy as np

from ..._kernels.lsvrg import lsvrg_steps
from ..._problem.convex.linear import LinearProblem
from ..._problem.design.sample import draw
from ..._utils.parameters import check_number, check_option
from ..._utils.sizes import MAX_VALUES, check_size
from ..._utils.typing import LARGE, TINY, Floats
from .._monitor import Result, Settings, Start
from .base import StochasticSolver
from .lsvrg_rules import LSVRGRules
from .scaling import Scaling

# The steps in one call of the kernel. This bounds the memory, and the wait for Ctrl-C.
_MAX_STEPS = 2**20


class LSVRG(StochasticSolver):
    """Stochastic variance-reduced gradient descent for spectral risks.

    Each epoch updates the risk weights from all the losses, takes a checkpoint of the
    gradient, and then steps on single rows. Unlike :class:`SGD` it is unbiased, and
    stops on a certificate.

    Parameters
    ----------
    learning_rate : float or "auto", default="auto"
        A number is the paper's ``eta`` on the data as passed, and the last iterate is
        returned. ``"auto"`` scales the features, shortens the step if the run
        diverges, and returns the best iterate.
    epoch_length : int, default=None
        Steps in an epoch, the paper's ``N``. None is the number of rows.
    checkpoint_probability : float, default=0.0
        The chance of an extra checkpoint before each step, the paper's ``q*``.
    sampling : {"importance", "uniform", "spectrum"}, default="importance"
        Draw a row in proportion to its risk weight times its squared length, to its
        sample weight (the paper's Algorithm 2), or to its risk weight (the paper's
        epoch-based variant).
    weight_update : {"proximal", "exact"}, default="proximal"
        ``"exact"`` is the paper's update, which stalls on the superquantile.
        ``"proximal"`` moves the risk weights gradually, and has the same optimum. A
        decreasing spectrum always gets the exact update.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_lrisk import SpectralRiskRegressor
    >>> from sklearn_lrisk.solvers import LSVRG
    >>> model = SpectralRiskRegressor(solver=LSVRG(), random_state=0)
    >>> model = model.fit(*load_diabetes(return_X_y=True))
    >>> model.dual_gap_ <= 1e-6 * model.objective_
    True
    """

    _needs_bounded_curvature = True

    def __init__(
        self,
        learning_rate: float | str = "auto",
        epoch_length: int | None = None,
        checkpoint_probability: float = 0.0,
        sampling: str = "importance",
        weight_update: str = "proximal",
    ) -> None:
        self.learning_rate = learning_rate
        self.epoch_length = epoch_length
        self.checkpoint_probability = checkpoint_probability
        self.sampling = sampling
        self.weight_update = weight_update

    def _check_params(self) -> None:
        super()._check_params()
        check_number("epoch_length", self.epoch_length, 1, integer=True, also=[None])
        check_size("epoch_length", self.epoch_length or 0, MAX_VALUES)
        chance = self.checkpoint_probability
        check_number("checkpoint_probability", chance, 0, 1, ends="[]")
        check_option("sampling", self.sampling, ("importance", "uniform", "spectrum"))
        check_option("weight_update", self.weight_update, ("proximal", "exact"))

    def _minimize(
        self, problem: LinearProblem, start: Start | None, settings: Settings
    ) -> Result:
        """Run Algorithm 2 of the paper, in epochs of ``N`` steps."""
        length = self.epoch_length or problem.risk.n_active
        scaling = Scaling(problem, not self._chooses_model, length)
        proximal = self.weight_update == "proximal"
        rules = LSVRGRules(self, problem, scaling, proximal, length, start, settings)
        monitor, rng = rules.monitor, settings.rng
        while not monitor.done:
            # Lines 3 and 4: the risk weights, from the order of all the losses.
            point, weights = rules.point, rules.weights
            chances, factors = self._sampling(problem, weights, rules.norms)
            step, w = rules.step(factors), scaling.enter(point.params)
            for first, stop in pairwise(self._checkpoints(length, rng)):
                # Lines 9 and 10: a checkpoint, and the full gradient there.
                if first > 0:
                    if not np.abs(w).max() < LARGE:
                        break
                    point = problem.at(scaling.leave(w))
                gradient = scaling.loss_gradient(point, weights)
                gradient += scaling.penalty_correction(w)
                if first == 0:
                    rules.balance(w, gradient)
                # Lines 13 to 15: draw single rows, and step on each. This changes w.
                for done in range(first, stop, _MAX_STEPS):
                    lsvrg_steps(
                        scaling.design.rows,
                        problem.loss._kernel,
                        scaling.targets,
                        draw(chances, min(stop - done, _MAX_STEPS), rng),
                        factors,
                        point.gradients,
                        gradient,
                        step,
                        scaling.ridge,
                        w,
                    )
                monitor.passes += 1 + (stop - first) / problem.risk.n_active
            rules.end_epoch(w)
        return rules.result()

    def _sampling(
        self, problem: LinearProblem, weights: Floats, norms: Floats
    ) -> tuple[Floats, Floats]:
        """Return each row's chance to be drawn, and its risk weight over that."""
        if self.sampling == "uniform":
            chances = problem.risk.mass
        elif self.sampling == "spectrum":
            chances = weights
        else:
            chances = weights * norms
            chances /= chances.sum()
        return chances, weights / np.maximum(chances, TINY)

    def _checkpoints(self, length: int, rng: np.random.Generator) -> list[int]:
        """Return the steps before which a checkpoint is taken, and the epoch's end."""
        steps, chance = [0], self.checkpoint_probability
        while steps[-1] < length:
            wait = int(rng.geometric(chance)) if chance else length
            steps.append(min(steps[-1] + wait, length))
        return steps
