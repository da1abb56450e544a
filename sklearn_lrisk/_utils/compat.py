"""The package's only private import from scikit-learn."""

import sklearn

__all__ = ["ScorerBase"]

# A scorer is any callable, but ScoringMonitor of 1.9 fails on a lone one of another
# class. No other release needs the base, so none is asked for it.
if sklearn.__version__.split(".")[:2] == ["1", "9"]:
    from sklearn.metrics._scorer import _BaseScorer as ScorerBase
else:
    ScorerBase = object
