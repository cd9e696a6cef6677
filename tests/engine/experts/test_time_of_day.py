import numpy as np
import pandas as pd
import pytest

from tests.support.reading import opened
from tests.support.running import pipeline_of, scores_of
from tickcast import check_model
from tickcast.config import load_config
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import DAY, HOUR
from tickcast.engine.events import Observation
from tickcast.engine.models.checks import check_continuation, published
from tickcast.engine.pipeline import Pipeline

MODELS = {"combined": {"kind": "time_of_day"}}


def test_it_passes_the_shared_checks():
    check_model(MODELS)


def test_it_refuses_a_longer_horizon():
    with pytest.raises(TickcastError, match="one bar ahead"):
        pipeline_of(MODELS, horizons=[1, 5])


@pytest.mark.parametrize("calendar", [None, "XNYS"])
def test_it_learns_a_busy_half_hour_and_the_night(calendar):
    stamps = pd.date_range("2024-04-01", "2024-05-24", freq="5min", tz="America/New_York")
    stamps = stamps[stamps.indexer_between_time("09:30", "15:55")]
    stamps = stamps[stamps.day_of_week < 5]
    clocks = stamps.strftime("%H:%M")
    sds = np.where(clocks == "09:30", 8.0, np.where((clocks >= "14:00") & (clocks < "14:30"), 3.0, 1.0))
    returns = sds * np.random.default_rng(0).standard_t(5, sds.size) * np.sqrt(3 / 5)
    events = [Observation("y", stamp, value) for stamp, value in zip(stamps, returns, strict=True)]
    pipeline = pipeline_of(MODELS, clock={"kind": "bars", "period": "5m", "input_bars": "5m", "calendar": calendar})
    forecast = np.array([one.density.sd for one in published(pipeline.feed(events))])[-1001:-1]
    for sd in (1.0, 3.0, 8.0):
        assert forecast[sds[-1000:] == sd].mean() == pytest.approx(sd, rel=0.3)
    check_continuation(pipeline.config, events[:400], (77, 156, 300))


@pytest.mark.parametrize(
    ("name", "calendar", "zone", "count"),
    [("spy_1min_2025-07", "XNYS", "America/New_York", None), ("btc_perp_1min_2022-01", None, "UTC", 20_000)],
)
def test_one_minute_var_is_hit_near_its_level_at_all_hours(name, calendar, zone, count, shared):
    overrides = {"clock.calendar": calendar, "models.ewma": False, "models.garch": False}
    pipeline = Pipeline(load_config("intraday", "close", overrides).pipelines[0])
    events = list(opened(shared / f"data/intraday/{name}.csv.gz", timezone=zone).events())[:count]
    scores = scores_of(pipeline.feed(events))
    pits = np.array([score.forecast.density.cdf(score.actual) for score in scores])
    hits = pd.DataFrame(pits[:, None] < [score.forecast.levels_used for score in scores])
    assert hits.mean().tolist() == pytest.approx([0.01, 0.05], rel=0.15)
    stretches = np.array([score.forecast.origin % DAY // ((1 if calendar else 3) * HOUR) for score in scores])
    assert hits[1].groupby(stretches).mean().between(0.03, 0.07).all()
