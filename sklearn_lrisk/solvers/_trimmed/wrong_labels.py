"""Finding wrong labels, from predictions that have not seen them.

The rows that a model is surest of all but certainly belong to the predicted class, so
their labels show how often that class is mislabelled, and as what. That gives the share
to trim, and by Bayes' rule the chance that each label is right.
"""

import numpy as np
from scipy.special import softmax

from ..._problem.linear import LinearProblem
from ..._utils.typing import Floats, Mask
from .._monitor import Settings
from .classes import LOST_SHARE
from .held_out import HeldOut

# A second round learns from the rows that the first keeps, if that trims this share.
_WORTH_A_ROUND = 0.01
# The share of each predicted class that is taken to be sure.
_SUREST = 0.4
# The rates of mislabelling lean toward even ones, by this many rows for each rate.
_PRIOR_ROWS = 5


def find_right_labels(problem: LinearProblem, settings: Settings) -> Mask:
    """Return the rows whose labels are not taken to be wrong."""
    mass = problem.risk.mass
    if np.count_nonzero(problem.class_masses(mass)) < 2:
        return np.ones(len(mass), bool)
    held_out = HeldOut(problem, settings.rng)
    settings.announce("Wrong labels: predicting each row from the others")
    kept = _likely_rows(problem, *held_out.evidence(mass), held_out.n_distinct)
    if mass @ ~kept < _WORTH_A_ROUND:
        return kept
    settings.announce(
        f"Wrong labels: once more, without {mass @ ~kept:.1%} of the rows"
    )
    return _likely_rows(problem, *held_out.evidence(mass * kept), held_out.n_distinct)


def _likely_rows(
    problem: LinearProblem, evidence: Floats, priors: Floats, n_rows: int
) -> Mask:
    """Return all but the estimated share of the rows, and some of every class."""
    risk, labels = problem.risk, problem.targets.astype(np.intp)
    rows, chances = np.arange(len(labels)), softmax(evidence + priors, axis=1)
    share, rates = _mislabelling(problem, chances, n_rows)
    joint = chances * rates.T[labels] + 1e-300
    right = joint[rows, labels]
    joint[rows, labels] = 0
    odds = np.log(right) - np.log(joint.sum(axis=1))
    # A row stays if its features speak for its label, however rare that class is.
    safe = evidence[rows, labels] >= evidence.max(axis=1)
    for label in np.flatnonzero(problem.class_masses(risk.mass)):
        members = labels == label
        best = risk.on(risk.mass * members).quantile(odds, 1 - LOST_SHARE)
        safe |= members & (odds >= best)
    odds[safe] = np.inf
    return odds >= risk.quantile(odds, min(share, 0.5))


def _mislabelling(
    problem: LinearProblem, chances: Floats, n_rows: int
) -> tuple[float, Floats]:
    """Return the wrong share, and the chance of each label under each true class."""
    risk, k = problem.risk, chances.shape[1]
    guesses, sureness = chances.argmax(axis=1), chances.max(axis=1)
    share, counts = 0.0, np.zeros((k, k))
    for guess in np.unique(guesses[risk.mass > 0]):
        members = risk.mass * (guesses == guess)
        least = risk.on(members).quantile(sureness, 1 - _SUREST)
        sure = members * (sureness >= least)
        share += members.sum() * (sure @ (problem.targets != guess)) / sure.sum()
        counts[guess] = n_rows * problem.class_masses(sure)
    counts += _PRIOR_ROWS * k * np.where(np.eye(k), 1 - share, share / (k - 1))
    return share, counts / counts.sum(axis=1, keepdims=True)
