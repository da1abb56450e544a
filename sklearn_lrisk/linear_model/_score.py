"""A regressor's ``score``: the share of a loss that it explains."""

import numpy as np
from sklearn.exceptions import UndefinedMetricWarning

from .._risks.base import Risk
from .._risks.row_risk import RowRisk
from .._utils.robust import CAP
from .._utils.typing import Floats
from .._utils.warn import warn
from ..losses._base import Loss
from ..losses._squared_error import SquaredError
from ..spectra import Spectrum, Truncated


def own_score(
    loss: Loss, spectrum: Spectrum, y: Floats, raw: Floats, weights: Floats
) -> float:
    """Return the score of these raw predictions, which is at most 1 unless signed."""
    is_robust = loss._estimates_center and not loss._constant_curvature
    if is_robust:
        # Scores of different losses would not compare in a search.
        loss = SquaredError()
    risk, losses = RowRisk("uniform", weights), loss._evaluate(y, raw[:, None])[0]
    if loss._signed:
        return -RowRisk(spectrum, weights).value(losses)
    if len(y) < 2:
        warn(
            "The score is not defined for fewer than two rows.", UndefinedMetricWarning
        )
        return np.nan
    if spectrum._falls or is_robust:
        ours, constants = _capped_means(loss, y, losses, risk)
    else:
        ours, constants = risk.value(losses), risk.value(_of_constant(loss, y, risk))
    # As in scikit-learn, only a perfect model explains a constant target.
    return 1 - ours / constants if constants > 0 else float(ours == 0)


def _of_constant(loss: Loss, y: Floats, risk: Risk) -> Floats:
    """Return each row's loss under the constant that is best for this risk."""
    return loss._evaluate(y, np.full((len(y), 1), loss._best_constant(y, risk)))[0]


def _capped_means(
    loss: Loss, y: Floats, losses: Floats, risk: Risk
) -> tuple[float, float]:
    """Return the model's mean loss and a constant's, each under a cap of its own."""
    # Under a trimming risk, a loss starts from a constant that outliers do not move.
    start = loss._best_intercept(y, RowRisk(Truncated(0.5), risk.mass))
    rough = loss._evaluate(y, np.full((len(y), 1), start))[0]
    cap, own_cap = CAP * risk.typical(rough), CAP * risk.quantile(losses, 0.5)
    if risk.mass @ (y == risk.quantile(y, 0.5)) >= 0.5:
        # Otherwise predicting the commonest target would be perfect.
        own_cap = max(own_cap, cap)
    constants = _of_constant(loss, y, risk.on(risk.mass * (rough <= cap)))
    return risk.value(losses.clip(0, own_cap)), risk.value(constants.clip(0, cap))
