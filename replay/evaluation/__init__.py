"""Scores and statistical tests of forecasts. docs/guides/evaluation.md explains them."""

from tickcast.replay.evaluation.accuracy import diebold_mariano, giacomini_white, model_confidence_set
from tickcast.replay.evaluation.contest import cumulative_scores
from tickcast.replay.evaluation.coverage import (
    christoffersen,
    independence,
    kupiec,
    pit_uniformity,
    shortfall_test,
    traffic_light,
)
from tickcast.replay.evaluation.finding import Finding
from tickcast.replay.evaluation.scores import score_table
from tickcast.replay.evaluation.variance import robust_variance

__all__ = [
    "Finding",
    "christoffersen",
    "cumulative_scores",
    "diebold_mariano",
    "giacomini_white",
    "independence",
    "kupiec",
    "model_confidence_set",
    "pit_uniformity",
    "robust_variance",
    "score_table",
    "shortfall_test",
    "traffic_light",
]
