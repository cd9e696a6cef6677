import json
import math

import pytest

from tests.support.live import MODELS, config_of, days, expected
from tickcast.connectors.messages.wire import unpack
from tickcast.engine.densities.density import Density
from tickcast.engine.events import Frame
from tickcast.engine.pipeline import Pipeline
from tickcast.live.settings import LiveSettings

CONFIG = config_of(levels=[0.025], horizons=[1])


@pytest.mark.parametrize("wire_format", ["msgpack", "json"])
def test_a_reader_rebuilds_the_density_and_gets_the_published_figures_from_it(wire_format):
    settings = LiveSettings(format=wire_format)
    messages = expected(CONFIG, days(20), settings)
    forecast, risk = (unpack(messages[topic][-1]) for topic in (settings.topics.forecasts, settings.topics.risk))
    made = Pipeline(CONFIG).feed(days(20))[-1].forecasts[0]
    rebuilt = Density.from_dict(forecast["density"])
    assert rebuilt.components.tobytes() == made.density.components.tobytes()
    assert (forecast["origin"], forecast["q05"]) == ("2020-01-20", rebuilt.quantile(0.05))
    assert forecast["diagnostics"] == made.diagnostics != {}
    assert risk["var_025"] == forecast["var_025"] == made.summary()["var_025"] > 0
    assert "density" not in risk

    last_but_one, score = unpack(messages[settings.topics.forecasts][-2]), unpack(messages[settings.topics.scores][-1])
    assert score["log_score"] == Density.from_dict(last_but_one["density"]).logpdf(score["actual"])


def test_a_missing_outcome_is_null_in_strict_json():
    config, settings = config_of(target=["y", "z"], horizons=[1]), LiveSettings(format="json")
    frames = days(10, "yz")
    frames[8] = Frame(("y", "z"), frames[8].time, frames[8].values * [math.nan, 1])
    raws = expected(config, frames, settings)[settings.topics.scores]
    scores = [json.loads(raw, parse_constant=pytest.fail) for raw in raws]
    missing = [score for score in scores if score["actual"] is None]
    assert [(one["pipeline"], one["outcome_time"], one["crps"]) for one in missing] == [("p/y", "2020-01-09", None)]


@pytest.mark.parametrize("wire_format", ["msgpack", "json"])
def test_messages_from_columns_say_what_the_objects_do_in_their_order(wire_format):
    models = {name: model | {"report": True} for name, model in MODELS.items()}
    config, settings = config_of(target="*", models=models), LiveSettings(format=wire_format)
    frames = days(20, "xyz")
    for frame in frames[:9]:
        frame.values[0] = math.nan
    results, topics = Pipeline(config).feed(frames), settings.topics
    found = {topic: list(map(unpack, raws)) for topic, raws in expected(config, frames, settings).items()}
    forecasts = [one for result in results for one in result.forecasts]
    for message, one in zip(found[topics.forecasts], forecasts, strict=True):
        own = {"pipeline": one.pipeline, "model": one.model, "horizon": one.horizon, "diagnostics": one.diagnostics}
        assert message == message | own | one.summary() | {"density": one.density.to_dict()}
    assert [one["es_01"] for one in found[topics.risk]] == [
        one.summary()["es_01"] for one in forecasts if one.model == "combined"
    ]
    assert [(one["pipeline"], one["actual"], one["pit"]) for one in found[topics.scores]] == [
        (one.forecast.pipeline, one.actual, one.pit) for result in results for one in result.scores
    ]
