"""Runs `clusters` over experts whose forecasts a test dictates."""

import numpy as np

from tests.reference.grid_filter import SDS
from tickcast.engine.base.device import CPU
from tickcast.engine.config import PipelineConfig
from tickcast.engine.densities.density import Density
from tickcast.engine.models.checks import frames, published
from tickcast.engine.models.protocols import Expert, Members, Prediction
from tickcast.engine.models.registry import register
from tickcast.engine.pipeline import Pipeline


class Scripted(Expert):
    def update(self, tick):
        self.tick = tick.index

    def predict(self, horizon):
        forecast = self.script(self.tick, self.context.target) if callable(self.script) else self.script
        return Prediction(forecast) if isinstance(forecast, Density) else forecast


register("scripted", Scripted)
TWO_NORMALS = {"narrow": Density.normal(0.0, SDS[0]), "wide": Density.normal(0.0, SDS[1])}


def bank(sds, dofs=np.inf, means=0.0, present=1.0, features=None, device=CPU):
    components = Density.mixture(1.0, means, sds, dofs).components
    components[0] = present
    pooled = Density.mixture(components[0] + 1e-9, means, sds, dofs)
    described = None if features is None else device.upload(np.array(features, float))
    return Prediction(pooled, members=Members(device.upload(components), described))


def pipeline_over(scripts, targets=("y",), horizon=1, device=CPU, **settings):
    """A script is a Density, a Prediction, or a function of the tick's number and the target that gives one or None."""
    models = {name: {"kind": "scripted", "report": False} for name in scripts}
    models["combined"] = {"kind": "clusters", "inputs": list(scripts), **settings}
    config = PipelineConfig.parse({"target": targets, "horizons": [horizon], "models": models})
    pipeline = Pipeline(config, device)
    for own in pipeline.targets.values():
        for name, script in scripts.items():
            own.models[name].script = script
    return pipeline


def run(scripts, outcomes, targets=("y",), horizon=1, **settings):
    """The forecasts, in order: with one target, forecast t is for outcomes[t]."""
    outcomes = np.reshape(outcomes, (len(outcomes), len(targets)))
    values = np.vstack((np.zeros((horizon, len(targets))), outcomes))
    results = pipeline_over(scripts, targets, horizon, **settings).feed(frames(values, targets))
    return published(results[: len(outcomes)])


def path(forecasts, name):
    return np.array([forecast.diagnostics[name] for forecast in forecasts])


def log_scores(forecasts, outcomes):
    return np.array([one.density.logpdf(float(y)) for one, y in zip(forecasts, outcomes, strict=True)])
