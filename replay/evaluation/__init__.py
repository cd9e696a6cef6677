"""Scores and statistical tests of forecasts. docs/guides/evaluation.md explains them."""

from tickcast.replay.evaluation.accuracy import diebold_mariano, giacomini_white
from tickcast.replay.evaluation.confidence_set import model_confidence_set
from tickcast.replay.evaluation.contest import cumulative_scores
from tickcast.replay.evaluation.coverage import christoffersen, independence, kupiec, pit_uniformity, traffic_light
from tickcast.replay.evaluation.finding import Finding
from tickcast.replay.evaluation.risk_losses import fz0_loss, quantile_loss
from tickcast.replay.evaluation.scores import score_table
from tickcast.replay.evaluation.shortfall import acerbi_szekely, shortfall_test
from tickcast.replay.evaluation.variance import robust_variance

__all__ = [
    "Finding",
    "acerbi_szekely",
    "christoffersen",
    "cumulative_scores",
    "diebold_mariano",
    "fz0_loss",
    "giacomini_white",
    "independence",
    "kupiec",
    "model_confidence_set",
    "pit_uniformity",
    "quantile_loss",
    "robust_variance",
    "score_table",
    "shortfall_test",
    "traffic_light",
]
