"""The kernels with a row for each target, run on a device. Each case gives its results as host arrays."""

from functools import partial

import numpy as np

from tests.cuda_host.cases import random_components
from tickcast import Density, Pipeline
from tickcast.engine.columns import score
from tickcast.engine.config import PipelineConfig
from tickcast.engine.densities.batch import Densities
from tickcast.engine.models.checks import frames, sample_data

MISSING = -77.0  # stands for NaN, so that both devices must have it in the same places


def evaluation(device):
    """Narrow and scattered mixtures, and outcomes and levels beyond the last panel."""
    random = np.random.default_rng(5)
    densities = [None, Density.normal(1.0, 2.0), Density.student_t(0.0, 1.0, 2.2, -0.6), Density.normal(0.0, 1.0)]
    densities += [Density.student_t(0.0, 1.0, 3.0), Density.mixture([1, 1e-3], [0, 40], [1, 1e-2], 5)]
    for size, spread in ((7, 0.5), (70, 1.0)):
        components = random_components(random, size, spread)
        components[0] = random.dirichlet(np.ones(size))
        densities.append(Density(components))
    batch, logs = Densities.of(densities).to(device), device.empty(len(densities))
    outcomes, own = np.array([0.0, 1.0, -3e3, 30.0, np.nan, 40.0, 2.0, -1.0]), random.uniform(0.001, 0.2, (8, 2))
    batch.write_log_densities(outcomes, logs)
    found = {
        "all": batch.evaluate(np.array([1e-4, 0.01, 0.5, 0.9999]), device.upload(own), outcomes),
        "moments": batch.evaluate(),
        "logs": logs,
    }
    far = device.download(Densities.of(densities[2:3]).to(device).evaluate(np.array([1e-9])))
    results = {name: device.download(array) for name, array in found.items()} | {"far": np.log(-far[:, -2:])}
    return {name: np.nan_to_num(array, nan=MISSING) for name, array in results.items()}


def targets(device, models, ticks=50, stale_from=40, **config):
    """Three targets before 1970, of which one has a halt and one goes stale."""
    values = sample_data(ticks)[:, :3]
    values[:, 0], values[-18:-6, 1], values[stale_from:-4, 2] = np.nan_to_num(values[:, 0]), np.nan, 0.0
    events = frames(values, "abc")
    for event in events:
        event.time -= 10_990 * 86_400_000_000
    pipeline = Pipeline(PipelineConfig.parse({"target": [*"abc"], "models": models, **config}), device)
    last = [batch for result in pipeline.feed(events)[-8::3] for batch in result.score_batches]
    return {"scores": np.nan_to_num(np.array(score(last)), nan=MISSING)} | {
        "levels": np.array([batch.forecasts.host_levels() for batch in last if batch.forecasts.model == "combined"]),
        "present": np.array([batch.present for batch in last]),
    }


def pool(method):
    inputs = {"early": {"kind": "ewma", "minimum": 25, "dof": 4}, "late": {"kind": "ewma", "minimum": 30}}
    return {"combined": {"kind": "pool", "inputs": list(inputs), "method": method, "window": 15}, **inputs}


SHORT = {"minimum": 30}
CASES = {
    "evaluation": evaluation,
    "a stale target's levels": partial(
        targets,
        models={"combined": {"kind": "ewma", "minimum": 5}},
        ticks=64,
        stale_from=8,
        skip_zeros=True,
        calibration={"rate": 0.1},
    ),
    "historical": partial(targets, models={"combined": {"kind": "historical", "window": 30, **SHORT}}),
    "historical filtered": partial(
        targets, models={"combined": {"kind": "historical", "decay": 0.9, "components": 15, **SHORT}}, skip_zeros=True
    ),
    "stochastic volatility": partial(
        targets, models={"combined": {"kind": "stochastic_volatility", **SHORT}}, skip_zeros=True
    ),
    **{f"pool {method}": partial(targets, models=pool(method)) for method in ("dma", "optimal")},
}
