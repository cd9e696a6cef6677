"""Every built-in kind passes the shared checks, and each check can fail."""

import numpy as np
import pandas as pd
import pytest

import tickcast
from tests.support import books
from tests.support.vintages import made_up_vintages, release_config
from tickcast import Density, OutsideForecast, Pipeline, Prediction, TickcastError, check_model
from tickcast.checking import through_checkpoint
from tickcast.engine.config import PipelineConfig
from tickcast.engine.experts.white_noise import WhiteNoise
from tickcast.engine.kernels.layouts.components import WEIGHT
from tickcast.engine.models.checks import check_continuation, check_densities, frames, published, sample_data
from tickcast.engine.models.registry import BUILT_IN_MODELS

pytestmark = pytest.mark.filterwarnings("error:The model would fail")


def altered(change, **attributes):
    def predict(self, horizon):
        prediction = WhiteNoise.predict(self, horizon)
        return prediction and Prediction(change(self, prediction.density))

    return type("Altered", (WhiteNoise,), {"predict": predict, **attributes})


def holding(value):
    return altered(lambda _, density: density, state_fields=("moments", "extra"), extra=value)


def half_the_mass(_, density):
    components = density.components.copy()
    components[WEIGHT] = 0.5
    return Density(components)


def peeking(model, density):
    model.all_seen.append(model.target.value)  # kept on the class, so a second run knows how the first one ended
    return density.rescaled(0.0, 1.0 + abs(np.nanmean(np.sign(model.all_seen))))


@pytest.mark.parametrize(
    ("model", "fault"),
    [
        (altered(half_the_mass), "mass 0.5|mass 0.49"),
        (altered(peeking, all_seen=[]), "later data changed"),
        (altered(lambda _, density: density.rescaled(0.1, 1.0)), "data times 100"),
        (altered(lambda _, density: density, state_fields=()), "after a checkpoint"),
        (altered(None, predict=lambda self, horizon: None), "fewer than 10"),
        (holding(pd.Series([1.0])), r"cannot hold the Series at .*combined.*\.extra"),
        (holding({"pairs": {(1, 2): 0.5}}), r"cannot hold the dict at .*extra\.pairs"),
        (holding([np.array(["text"])]), r"cannot hold the ndarray at .*extra\.0"),
    ],
)
def test_a_faulty_expert_is_caught(model, fault):
    tickcast.register("faulty", model)
    with pytest.raises(AssertionError, match=fault):
        check_model({"combined": {"kind": "faulty"}}, ticks=100)


def test_a_model_that_ignores_the_horizon_fails_with_cumulative_and_is_warned_of_without():
    tickcast.register("blind", altered(None, predict=lambda self, horizon: WhiteNoise.predict(self, 1)))
    models = {"combined": {"kind": "blind"}}
    with pytest.raises(AssertionError, match=r"ignores the horizon.* 1\.0 times as wide"):
        check_model(models, ticks=100, horizons=[5], cumulative=True)
    with pytest.warns(UserWarning, match="ignores the horizon"):
        check_model(models, ticks=100)
    check_model(models, ticks=100, cumulative=False)
    check_model(models, ticks=100, cumulative=True, transform="diff")  # a sum of differences is no wider than one


def test_a_model_that_refuses_cumulative_passes():
    def refuse(self, settings, context):
        if context.config.cumulative:
            raise TickcastError("one step only")
        WhiteNoise.__init__(self, settings, context)

    tickcast.register("one_step", altered(None, __init__=refuse, predict=WhiteNoise.predict))
    check_model({"combined": {"kind": "one_step"}}, ticks=100)


def combiner(kind, **settings):
    inputs = {"noise": {"kind": "white_noise"}, "ar": {"kind": "dma", "lags": 1}}
    return inputs | {"combined": {"kind": kind, "inputs": list(inputs), **settings}}


def expert(kind, **settings):
    return {"combined": {"kind": kind, **settings}}


def sums(models, ticks=110):
    check_model(models, ticks, horizons=[3], cumulative=True)


def on_events(config, events):
    """For a kind that sample returns alone do not feed."""
    forecasts = published(Pipeline(config).feed(events))
    assert len(forecasts) >= 10
    check_densities(forecasts, most=2)
    check_continuation(config, events, (7, len(events) // 2), through_checkpoint)


def outside():
    days = frames(sample_data(20))
    events = [one for day in days for one in (OutsideForecast("desk", "y", day.time, 1, Density.normal(0, 1)), day)]
    on_events(PipelineConfig.parse({"target": "y", "models": expert("outside", expert="desk")}), events)


def book():
    prices = books.made_up_prices(45)
    table = {"target": "*", "clock": {"kind": "book", "minimum": 30}, "models": expert("book")}
    on_events(PipelineConfig.parse(table), [books.holding(prices.index[0], A=1, B=-1), *books.frames(prices)])


VARIANCE = {"variance": {"kind": "dma", "series": "x1 | square | mean(3) | log", "har": [1, 5], "report": False}}
CHECKS = {
    "bayesian_ar": lambda: check_model(expert("bayesian_ar"), 60, horizons=[1, 3]),
    "book": book,
    "bridge_dma": lambda: on_events(release_config({"kind": "bridge_dma"}), made_up_vintages(1)),
    "clusters": lambda: sums(combiner("clusters", draws=200), 80),
    "dma": lambda: sums(expert("dma", lags=1)),
    "dynamic_factor": lambda: on_events(release_config({"kind": "dynamic_factor"}), made_up_vintages(1)),
    "ewma": lambda: sums(expert("ewma", paths=1000)),
    "garch": lambda: sums(expert("garch", minimum=60, paths=1000)),
    "generalised_pool": lambda: sums(combiner("generalised_pool"), 80),
    "historical": lambda: sums(expert("historical", paths=1000)),
    "local_level": lambda: sums(expert("local_level"), 80),
    "midas": lambda: on_events(release_config(), made_up_vintages(1)),
    "outlook": lambda: sums(combiner("outlook"), 80),
    "outside": outside,
    "pool": lambda: sums(combiner("pool"), 80),
    "stochastic_volatility": lambda: sums(expert("stochastic_volatility", paths=1000)),
    "time_of_day": lambda: check_model(expert("time_of_day"), 60),
    "volatility_driven": lambda: sums(VARIANCE | expert("volatility_driven", inputs=["variance"], warm_up=30), 130),
    "white_noise": lambda: sums(expert("white_noise")),
}


@pytest.mark.parametrize("kind", BUILT_IN_MODELS)
def test_every_built_in_kind_passes_the_checks(kind, monkeypatch):
    built, build = set(), Pipeline.__init__

    def recording(self, config):
        built.add(config.resolved_models["combined"].kind)
        build(self, config)

    monkeypatch.setattr(Pipeline, "__init__", recording)
    assert kind in CHECKS, "a new kind needs a line in CHECKS"
    CHECKS[kind]()
    assert built == {kind}
