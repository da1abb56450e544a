"""Finding wrong labels by likelihood, from predictions that have not seen them.

A row's true class follows the softmax of its held-out scores, times a *sharpness*, plus
an offset for each class. Its label is that class, or by mistake another, at a rate for
each pair of classes. Blunt scores and few mistakes may explain the labels as well as
sharp scores and many. So the results are averaged over the sharpness's posterior. No
rate is ever 0, and so the chance that a label is right always ranks the rows.
"""

import numpy as np
from scipy.special import softmax

from .._problem.convex.linear import LinearProblem
from .._problem.design.base import LocalDesign
from .._problem.trimming import LOST_SHARE
from .._utils.typing import Floats, Indices
from ..solvers._monitor import Settings
from .held_out import HeldOut
from .reweighting import Inliers

_SHARPNESSES = 2.0 ** np.arange(-1, 4.1, 0.5)  # their prior is 1 over each
_USUAL_SHARE = 0.1  # the prior mean of the share of wrong labels, and where EM starts
_MAX_SHARE = 0.45  # at a half, two classes could as well swap names
_PRIOR_ROWS = 10  # of each class, by which its rates lean toward the common rate
_OFFSET = 0.1  # the prior deviation of an offset, before it is sharpened
_EM_STEPS = 6
_MAX_ROUNDS = 3  # each round learns from the labels that the last one has trusted
_WORTH_A_ROUND = 3e-3  # another follows if the confidences move this much on average


def find_right_labels(problem: LinearProblem, settings: Settings) -> Inliers:
    """Return the rows whose labels are not taken to be wrong, and what each may be."""
    labels = problem.targets.astype(np.intc)
    rows, trust = np.arange(len(labels)), np.ones(len(labels))
    present = np.flatnonzero(problem.class_masses(problem.risk.mass))
    if len(present) < 2:
        return Inliers(trust > 0, confidence=trust, suggested=labels)
    held_out = HeldOut(problem, settings.rng)
    risk = held_out.risk
    for _ in range(_MAX_ROUNDS):
        settings.announce("Wrong labels: predicting each row from the others")
        chances = _true_classes(held_out.scores(risk.mass * trust), labels, held_out)
        before, trust = trust, chances[rows, labels]
        if risk.mass @ np.abs(trust - before) <= _WORTH_A_ROUND:
            break
    kept = trust >= 0.5
    for label in present:  # No class is trimmed away, even if no feature tells of it.
        members = labels == label
        best = risk.on(risk.mass * members).quantile(trust, 1 - LOST_SHARE)
        kept |= members & (trust >= best)
    chances[rows, labels] = np.where(kept, trust, -1)
    return Inliers(kept, confidence=trust.clip(0, 1), suggested=chances.argmax(axis=1))


def _true_classes(scores: Floats, labels: Indices, held_out: HeldOut) -> Floats:
    """Return the chances of each row's true class, given its scores and its label."""
    mass, rows = held_out.risk.mass, np.arange(len(labels))
    counts = mass * held_out.n_observations
    # Scores that have seen tied rows fit their noise, unless sharpness hides that.
    optimism = (scores.shape[1] - 1) * held_out.n_seen
    total, mean = -np.inf, np.zeros_like(scores)
    for sharpness in _SHARPNESSES:
        chances = _with_mistakes(scores, sharpness, labels, counts)
        sums = chances.sum(axis=1)
        chances /= sums[:, None]
        share = 1 - mass @ chances[rows, labels]
        log_prior = -np.log(sharpness) - share / _USUAL_SHARE
        # The scores are uncertain themselves, and so the evidence counts half.
        posterior = (counts @ np.log(sums) - optimism / sharpness) / 2 + log_prior
        total = np.logaddexp(total, posterior)
        mean += np.exp(posterior - total) * (chances - mean)
        if posterior < total - 7:  # It is past its peak.
            break
    return mean


def _with_mistakes(
    scores: Floats, sharpness: float, labels: Indices, counts: Floats
) -> Floats:
    """Fit offsets and rates by EM. Return each class's joint chance with the label."""
    chances, k = softmax(sharpness * scores, axis=1), scores.shape[1]
    chances += 1e-50  # Subnormal numbers are slow.
    own, offsets, precision = np.eye(k), np.zeros(k), (_OFFSET * sharpness) ** -2
    # The rate of each label (row) under each true class (column).
    rates = (1 - _USUAL_SHARE) * own + _USUAL_SHARE / k
    for _ in range(_EM_STEPS):
        weights = counts / np.vecdot(chances, rates[labels])
        pairs = rates * LocalDesign(chances).group_sums(weights, labels, k)[:, :-1]
        sizes = counts @ chances
        slopes = pairs.sum(axis=0) - sizes - precision * offsets
        curvatures = sizes - np.einsum("i,ij,ij->j", counts, chances, chances) + 1
        step = slopes / (2 * curvatures + precision)  # Newton's
        offsets += step
        chances *= np.exp(step)
        chances /= (chances @ np.ones(k))[:, None]
        common = min(1 - (pairs.trace() - 0.5) / counts.sum(), _MAX_SHARE)
        pairs += _PRIOR_ROWS * np.where(own, 1 - common, common / (k - 1))
        rates = pairs / pairs.sum(axis=0)
    return chances * rates[labels]
