import numpy as np
import pytest
from scipy import stats

from tests.support.running import pipeline_of
from tickcast import Observation, OutsideForecast, TickcastError
from tickcast.connectors.messages.inputs import decode_event, encode_event
from tickcast.engine.base.times import DAY
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.format import decode, encode

OUTCOMES, POINTS = np.random.default_rng(0).normal(size=(2, 40))
MODELS = {"combined": {"kind": "outside", "expert": "desk", "decay": 0.95}}


def events(days):
    for day in days:
        yield OutsideForecast("desk", "y", day * DAY, 2, POINTS[day])
        yield Observation("y", day * DAY, OUTCOMES[day])


def test_the_density_is_learnt_from_the_errors_known_at_the_origin():
    ticks = pipeline_of(MODELS, horizons=[2]).feed(events(range(40)))
    assert [bool(tick.forecasts) for tick in ticks] == [False] * 11 + [True] * 29
    weights = 0.95 ** np.arange(38)[::-1]
    expected = stats.t(weights.sum(), POINTS[-1], np.average((OUTCOMES[2:] - POINTS[:-2]) ** 2, weights=weights) ** 0.5)
    assert ticks[-1].forecasts[0].density.quantile([0.01, 0.7]) == pytest.approx(expected.ppf([0.01, 0.7]))


def test_waiting_points_survive_a_checkpoint():
    first = pipeline_of(MODELS, horizons=[2])
    first.feed([*events(range(20)), next(events([20]))])
    second = decode(encode(Checkpoint.of(first))).resume(first.config)
    rest = list(events(range(20, 40)))[1:]
    assert second.feed(rest)[-1].forecasts[0].summary() == first.feed(rest)[-1].forecasts[0].summary()


def test_a_point_goes_over_the_wire_and_must_be_finite():
    sent = OutsideForecast("desk", "y", "2024-01-02", 1, 3)
    assert repr(decode_event(encode_event(sent, "json")).density) == "3.0"
    with pytest.raises(TickcastError, match="finite"):
        OutsideForecast("desk", "y", "2024-01-02", 1, float("nan"))
