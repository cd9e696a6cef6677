"""DMA, the volatility-driven density and the clusters' filters on many targets: each gets what it would get alone."""

import numba
import numpy as np
import pytest

from tests.support.running import pipeline_of
from tickcast import Frame, Pipeline
from tickcast.engine.kernels.cpu import dma
from tickcast.engine.models.checks import frames, sample_data
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.format import decode, encode

WEIGHED = {"kind": "clusters", "inputs": ["driven", "mean", "noise"], "draws": 200}
MODELS = {
    "variance": {"kind": "dma", "series": "target | square | mean(3) | log", "lags": 1, "warm_up": 5, "report": False},
    "driven": {"kind": "volatility_driven", "inputs": ["variance"], "warm_up": 10},
    "mean": {"kind": "dma", "optional": ["target", "a", "target | abs"], "warm_up": 8, "outliers": 2.5},
    "best": {"like": "mean", "select": True},
    "noise": {"kind": "white_noise"},
    "particles": WEIGHED | {"filter": "bootstrap", "ess_threshold": 0.9, "incompleteness": "none"},
    "combined": WEIGHED | {"ess_threshold": 0.9},
}
CONFIG = {"horizons": [1, 3], "cumulative": True}
NAMES = ("a", "b", "c", "d")
VALUES = sample_data(70)[:, :4]
VALUES[:, 0] = np.nan_to_num(VALUES[:, 0])  # so that every day is a tick
VALUES[40:48, 1] = VALUES[:25, 2] = np.nan  # a halt, and a late start
EVENTS = frames(VALUES, NAMES)


def published(results, target):
    own = [one for result in results for one in result.forecasts if one.pipeline == f"pipeline/{target}"]
    assert {one.model for one in own} == MODELS.keys() - {"variance"}
    return [(one.model, one.horizon, one.origin, one.density.to_dict(), dict(one.diagnostics)) for one in own]


@pytest.fixture(scope="module")
def together():
    return pipeline_of(MODELS, target=NAMES, **CONFIG).feed(EVENTS)


@pytest.mark.parametrize("targets", [("b", "a"), ("c", "d", "b")])
def test_a_targets_results_do_not_depend_on_its_neighbours(together, targets):
    results = pipeline_of(MODELS, target=targets, **CONFIG).feed(EVENTS)
    assert published(results, targets[0]) == published(together, targets[0])


@pytest.mark.parametrize("threads", [1, 3])
def test_results_are_the_same_on_any_number_of_threads(together, monkeypatch, threads):
    """On one thread the twelve targets outnumber the workspaces, so draws are made again and not kept."""
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
    monkeypatch.setattr(dma, "_PIECE_BYTES", 20_000)
    monkeypatch.setattr(dma, "_pace", lambda _: dma.Pace())  # a new one always takes help
    names = (*NAMES, *"efghijkl")
    results = pipeline_of(MODELS, target=names, **CONFIG).feed(frames(np.tile(VALUES, 3), names))
    for target in "bc":
        assert published(results, target) == published(together, target)


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("cut", [27, 45])
def test_a_target_may_join_while_forecasts_wait_and_a_checkpoint_keeps_it(together, cut, joint):
    events = [Frame(("a", "b"), one.time, one.values[:2]) for one in EVENTS[:25]] + EVENTS[25:]
    models = MODELS | {"combined": MODELS["combined"] | {"joint": joint}}
    pipeline = pipeline_of(models, target="*", **CONFIG)
    early = pipeline.feed(events[:cut])
    resumed = decode(encode(Checkpoint.of(pipeline))).resume(pipeline.config)
    assert isinstance(resumed, Pipeline)
    late, again = pipeline.feed(events[cut:]), resumed.feed(events[cut:])
    for target in NAMES:
        assert published(again, target) == published(late, target)
    assert (published(early + late, "b") == published(together, "b")) != joint
