"""Short ways to run a model on columns of numbers."""

import numpy as np

from tickcast.engine.config import PipelineConfig
from tickcast.engine.events import Idle
from tickcast.engine.models.checks import frames, published
from tickcast.engine.pipeline import Pipeline

WHITE_NOISE = {"kind": "white_noise", "warm_up": 2}


def pipeline_of(models=None, **config):
    return Pipeline(PipelineConfig.parse({"target": "y", "models": models or {"combined": WHITE_NOISE}, **config}))


def daily(**columns):
    return frames(np.column_stack(list(columns.values())).astype(float), list(columns))


def forecasts_of(model, columns, **config):
    """The forecasts of one model's table on a dict of columns, of which `y` is the target."""
    return published(pipeline_of({"combined": model}, **config).feed([*daily(**columns), Idle()]))


def scores_of(results, model="combined"):
    return [score for result in results for score in result.scores if score.forecast.model == model]
