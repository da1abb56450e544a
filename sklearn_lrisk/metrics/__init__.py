"""Scoring any estimator by a spectral risk of its losses."""

from ._scorer import _RiskScorer as _RiskScorer  # Pickles name it by this path.
from ._scorer import make_risk_scorer

__all__ = ["make_risk_scorer"]
