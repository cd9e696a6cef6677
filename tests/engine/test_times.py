from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest

from tickcast import TickcastError
from tickcast.engine.base.times import Period, to_iso, to_time


@pytest.mark.parametrize(
    "moment",
    [
        "2020-03-16",
        "2020-03-15T20:00:00-04:00",
        date(2020, 3, 16),
        datetime(2020, 3, 16),
        np.datetime64("2020-03-16"),
        pd.Timestamp("2020-03-16 09:00", tz="Asia/Tokyo"),
    ],
)
def test_every_form_of_a_time_gives_microseconds_in_utc(moment):
    assert to_time(moment) == 1_584_316_800_000_000


@pytest.mark.parametrize(
    ("period", "time", "start", "end"),
    [
        ("5m", "2020-03-16T09:34:59", "2020-03-16T09:30:00", "2020-03-16T09:35:00"),
        ("1d", "1969-12-31T23:00:00", "1969-12-31", "1970-01-01"),
        ("1w", "2020-03-22", "2020-03-16", "2020-03-23"),
        ("1mo", "2020-02-29", "2020-02-01", "2020-03-01"),
        ("1q", "1947-12-31", "1947-10-01", "1948-01-01"),
    ],
)
def test_periods_hold_their_times(period, time, start, end):
    grid = Period.parse(period)
    number = grid.number(to_time(time))
    assert (to_iso(grid.start(number)), to_iso(grid.end(number))) == (start, end)


@pytest.mark.parametrize(("parse", "text"), [(Period.parse, "0d"), (Period.parse, "daily"), (to_time, "16/03/2020")])
def test_bad_text_is_quoted_back(parse, text):
    with pytest.raises(TickcastError, match=text):
        parse(text)
