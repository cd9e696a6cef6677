"""A forecast has its outcome's date where that can be known, and never a wrong one."""

import exchange_calendars
import pandas as pd
import pytest

from tests.support.running import pipeline_of, scores_of
from tickcast import Idle, Observation, TickcastError
from tickcast.engine.base.times import to_iso

SESSIONS = exchange_calendars.get_calendar("XNYS", "2023-10-01", "2024-04-01").sessions


def run(times, horizons=(1, 3), **clock):
    pipeline = pipeline_of(clock=clock, horizons=horizons)
    results = pipeline.feed([*(Observation("y", time, 1.0 + at % 3) for at, time in enumerate(times)), Idle()])
    dates = [one.outcome_time and to_iso(one.outcome_time) for one in results[-1].forecasts]
    return pipeline, results, dates


@pytest.mark.parametrize(
    ("times", "clock", "expected"),
    [
        (pd.date_range("2023-01-31", periods=12, freq="ME"), {"period": "1mo"}, ["2024-01-01", "2024-03-01"]),
        (pd.date_range("2023-01-01", periods=3, freq="QS"), {"period": "1q"}, ["2023-10-01", "2024-04-01"]),
        (pd.date_range("2024-01-05", periods=8, freq="7D"), {"period": "1w"}, ["2024-02-26", "2024-03-11"]),
        (pd.date_range("2024-01-01", "2024-02-02"), {}, ["2024-02-03", "2024-02-05"]),
        (SESSIONS[SESSIONS <= "2024-01-12"], {"calendar": "XNYS"}, ["2024-01-16", "2024-01-18"]),
        (SESSIONS[SESSIONS <= "2023-12-29"], {"calendar": "XNYS"}, ["2024-01-02", "2024-01-04"]),
        (
            pd.date_range("2024-01-12 14:30", "2024-01-12 20:00", freq="30min"),
            {"kind": "bars", "period": "30m", "calendar": "XNYS"},
            ["2024-01-12T20:30:00", "2024-01-16T15:00:00"],
        ),
        (SESSIONS[SESSIONS <= "2024-01-12"], {}, [None, None]),
        (pd.date_range("2020-01-01", periods=12, freq="QS"), {"period": "1mo"}, [None, None]),
        (pd.date_range("2024-01-12 14:30", periods=300, freq="min"), {"period": "1m"}, [None, None]),
        (pd.date_range("2024-01-01", "2024-02-02"), {"calendar": "XNYS"}, [None, None]),
    ],
)
def test_dates(times, clock, expected):
    _, results, dates = run(times, **clock)
    assert dates == expected
    for score in scores_of(results):
        assert score.forecast.outcome_time in (None, score.outcome_time) or expected == [None, None]


def test_a_gap_takes_the_dates_away_until_the_data_is_regular_again():
    months = pd.date_range("2020-01-01", periods=30, freq="MS").delete(20)
    assert run(months[:22], period="1mo")[2] == [None, None]
    assert run(months, period="1mo")[2] == ["2022-07-01", "2022-09-01"]


def test_the_dates_go_on_after_a_checkpoint():
    first = run(SESSIONS[:40], calendar="XNYS")[0]
    second = pipeline_of(clock={"calendar": "XNYS"}, horizons=(1, 3))
    second.restore(first.state())
    [tick] = second.feed([Observation("y", SESSIONS[40], 1.0)])
    assert [pd.Timestamp(one.outcome_time, unit="us") for one in tick.forecasts] == [SESSIONS[41], SESSIONS[43]]


def test_hours_need_bars():
    with pytest.raises(TickcastError, match="bars"):
        pipeline_of(clock={"period": "5m", "calendar": "XNYS"})
