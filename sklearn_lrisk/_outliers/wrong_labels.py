"""Finding wrong labels by likelihood, from predictions that have not seen them.

A row's true class follows the softmax of its held-out scores, times a *sharpness*. Its
label is that class, or by mistake another. Both the sharpness and the rates of mistakes
are fitted. Classes that overlap then lower the sharpness, and only confident errors
raise the rates. A row is trimmed if its label is likelier wrong than right.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import entr, softmax

from .._problem.convex.linear import LinearProblem
from .._problem.trimming import LOST_SHARE
from .._utils.typing import Floats, Mask
from .._utils.warn import warn
from ..solvers._monitor import Settings
from .held_out import HeldOut
from .reweighting import Inliers, settle

_MAX_ROUNDS = 3  # each round learns from the labels that the last one has trusted
_WORTH_A_ROUND = 0.01  # another round follows if this share of the rows changes sides
# The range of the sharpness's logarithm: from scores that say nothing to certain ones.
_LOG_SHARPNESS = -3.0, 4.0
# The largest share of wrong labels. At a half, two classes could as well swap names.
_MAX_SHARE = 0.48
_EVIDENCE = 3.0  # the log-likelihood that wrong labels must gain to be believed
# The rate for each pair of classes is pulled toward the common rate, as if by this many
# extra rows.
_PRIOR_ROWS = 5
_EM_STEPS = 20  # those rates get this many steps of EM for each sharpness
_TYPICAL_SHARE = 0.1  # the warning of overlap supposes this share of wrong labels
_LEAST_POWER = 0.5  # it is given if less than this share of them would be found


class _Noise(NamedTuple):
    """A model of the labels, given the scores."""

    likelihood: float  # the mean of the rows' log-likelihoods
    sharpness: float
    rates: Floats  # of each label (column) under each true class (row)


class _Cut(NamedTuple):
    """What one round says of each row, with the rates of its model of the labels."""

    kept: Mask
    trust: Floats  # the chance that the label is right
    favoured: Any = None  # whether the features speak most for the label
    chances: Any = None  # of each true class
    rates: Any = None


def find_right_labels(problem: LinearProblem, settings: Settings) -> Inliers:
    """Return the rows whose labels are not taken to be wrong, and what each may be."""
    mass, labels = problem.risk.mass, problem.targets.astype(np.intp)
    if np.count_nonzero(problem.class_masses(mass)) < 2:
        kept, trust = np.ones(len(mass), bool), np.ones(len(mass))
        return Inliers(kept, confidence=trust, suggested=labels)
    held_out, rows = HeldOut(problem, settings.rng), np.arange(len(labels))
    problem, mass = replace(problem, risk=held_out.risk), held_out.risk.mass

    def refit_and_cut(last: _Cut) -> _Cut:
        share = mass @ ~last.kept
        settings.announce(
            f"Wrong labels: predicting each row from the others, {share:.1%} suspected"
        )
        scores, priors = held_out.scores(mass * last.trust)
        noise = _likeliest_noise(problem, scores, held_out)
        chances = softmax(noise.sharpness * scores, axis=1)
        trust = chances[rows, labels] * noise.rates[labels, labels] + 1e-300
        trust /= np.vecdot(chances, noise.rates.T[labels]) + 1e-300
        favoured = (scores - priors).argmax(axis=1) == labels
        return _Cut(trust >= 0.5, trust, favoured, chances, noise.rates)

    first = _Cut(np.ones(len(mass), bool), np.ones(len(mass)))
    cut = settle(first, refit_and_cut, mass, _MAX_ROUNDS, _WORTH_A_ROUND)
    right_share = float(problem.class_masses(mass) @ cut.rates.diagonal())
    _warn_of_overlap(mass, cut.chances, 1 - right_share)
    # A row stays if its features speak for its label, however rare that class is.
    kept, trust = cut.kept | cut.favoured, cut.trust
    for label in np.flatnonzero(problem.class_masses(mass)):
        members = labels == label
        best = problem.risk.on(mass * members).quantile(trust, 1 - LOST_SHARE)
        kept |= members & (trust >= best)
    kept |= trust >= problem.risk.quantile(trust, 0.5)
    suggested = (cut.chances * cut.rates.T[labels]).argmax(axis=1)
    return Inliers(kept, confidence=trust.clip(0, 1), suggested=suggested)


def _likeliest_noise(
    problem: LinearProblem, scores: Floats, held_out: HeldOut
) -> _Noise:
    """Return the simplest model of the labels that no other one clearly beats."""
    mass, labels = problem.risk.mass, problem.targets.astype(np.intp)
    n, k = held_out.n_observations, scores.shape[1]

    def even(max_share: float, sharpness: float) -> _Noise:
        right = softmax(sharpness * scores, axis=1)[np.arange(len(labels)), labels]

        def cost(share: float) -> float:
            chances = (1 - share) * right + share * (1 - right) / (k - 1)
            return -float(mass @ np.log(chances + 1e-300))

        share = minimize_scalar(cost, bounds=(0, max_share)).x if max_share else 0.0
        rates = np.where(np.eye(k), 1 - share, share / (k - 1))
        return _Noise(-cost(share), sharpness, rates)

    def by_pairs(prior: Floats, sharpness: float) -> _Noise:
        chances, rates = softmax(sharpness * scores, axis=1), prior
        for _ in range(_EM_STEPS):
            totals = np.vecdot(chances, rates.T[labels]) + 1e-300
            sums = [
                np.bincount(labels, mass * column / totals, k) for column in chances.T
            ]
            counts = n * rates * sums + _PRIOR_ROWS * k * prior
            rates = counts / counts.sum(axis=1, keepdims=True)
        return _Noise(float(mass @ np.log(totals)), sharpness, rates)

    clean = _best_sharpness(partial(even, 0))
    best = _best_sharpness(partial(even, _MAX_SHARE))
    if n * (best.likelihood - clean.likelihood) < _EVIDENCE:
        best = clean
    if n >= _PRIOR_ROWS * k**2:
        # The scores may have learnt mistakes that favour one class, and so hide them.
        # If none has shown so far, the search starts from sharper scores.
        prior = best.rates
        if best is clean:
            prior = even(_MAX_SHARE, 4 * best.sharpness).rates
        pairs = _best_sharpness(partial(by_pairs, prior))
        is_sound = pairs.rates.diagonal().min() > 1 - _MAX_SHARE
        gain, n_rates = n * (pairs.likelihood - best.likelihood), k * (k - 1)
        if is_sound and gain > _EVIDENCE + n_rates:
            best = pairs
    # Scores that have seen tied rows can mimic any rate of mistakes among them. If one
    # rate explains those rows about as well, it is the simpler account.
    certain = even(_MAX_SHARE, np.exp(_LOG_SHARPNESS[1]))
    optimism = _EVIDENCE + (k - 1) * min(held_out.n_seen, problem.shape[1])
    constant = -entr(problem.class_masses(mass)).sum()
    if held_out.n_seen and (
        n * (best.likelihood - certain.likelihood)
        < optimism
        < n * (certain.likelihood - constant)
    ):
        best = certain
    return best


def _best_sharpness(fit: Callable[[float], _Noise]) -> _Noise:
    def cost(log_sharpness: float) -> float:
        return -fit(np.exp(log_sharpness)).likelihood

    found = minimize_scalar(cost, bounds=_LOG_SHARPNESS, options={"xatol": 0.01})
    return fit(np.exp(found.x))


def _warn_of_overlap(mass: Floats, chances: Floats, share: float) -> None:
    """Warn if most wrong labels would look right, given the true classes' chances."""
    k, share = chances.shape[1], max(share, _TYPICAL_SHARE)
    mistakes = (1 - chances) / (k - 1)  # each label's chance, given that it is wrong
    power = mass @ np.vecdot(mistakes, share * mistakes > (1 - share) * chances)
    if power < _LEAST_POWER:
        warn(
            "The classes overlap too much for Truncated('auto') to tell wrong labels "
            f"from right ones. It would find only about {power:.0%} of any wrong ones, "
            "so it keeps the doubtful rows. Features that separate the classes better "
            "would help. If you know the wrong share, give Truncated a number."
        )
