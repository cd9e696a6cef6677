from datetime import date

import numpy as np
import pandas as pd
import pytest

from tickcast import Density, Frame, Idle, Observation, OutsideForecast, TickcastError, Vintage, create_pipeline

DAY = 1_584_316_800_000_000  # 2020-03-16
NORMAL = Density.normal(0, 1)
TIMES_OF = {
    "observation": lambda time: Observation("y", time, 1.0).time,
    "observation known at": lambda time: Observation("y", 0, 1.0, time).known_at,
    "frame": lambda time: Frame(["y"], time, [1.0]).time,
    "frame known at": lambda time: Frame(["y"], 0, [1.0], time).known_at,
    "vintage": lambda time: Vintage("y", [time], [1.0], DAY).times.tolist()[0],
    "vintage known at": lambda time: Vintage("y", [0], [1.0], time).known_at,
    "forecast": lambda time: OutsideForecast("desk", "y", time, 1, NORMAL).time,
    "forecast known at": lambda time: OutsideForecast("desk", "y", 0, 1, NORMAL, time).known_at,
    "idle": lambda time: Idle(time).now,
}


@pytest.mark.parametrize("time_of", TIMES_OF.values(), ids=TIMES_OF)
def test_every_time_of_every_event_takes_the_same_forms(time_of):
    for form in ("2020-03-16", date(2020, 3, 16), pd.Timestamp("2020-03-16"), np.datetime64("2020-03-16", "ns"), DAY):
        assert time_of(form) == DAY
        assert type(time_of(form)) is int
    for wrong in ("16/03/2020", 1.5e9, pd.NaT, np.datetime64("NaT"), True, DAY * 1000):
        with pytest.raises(TickcastError, match="time"):
            time_of(wrong)


@pytest.mark.parametrize("unit", ["s", "us", "ns"])
def test_a_vintage_is_made_from_a_pandas_series_in_any_order(unit):
    series = pd.Series([2, 1], pd.to_datetime(["2020-03-17", "2020-03-16"]).as_unit(unit))
    for times in (series.index, series.index.to_numpy()):
        vintage = Vintage("y", times, series, "2020-04-01")
        assert (vintage.times.tolist(), vintage.values.tolist()) == ([DAY, DAY + 86_400_000_000], [1.0, 2.0])


def test_labelled_values_are_read_by_name():
    for values in ({"b": 2, "a": 1}, pd.Series({"b": 2, "a": 1}), pd.Series([1, 2])):
        assert Frame(["a", "b"], DAY, values).values.tolist() == [1.0, 2.0]
    assert Frame(pd.Index([10107, 14593]), DAY, [1, 2]).series == ("10107", "14593")


def test_a_pipeline_is_fed_the_rows_of_a_table():
    table = pd.DataFrame({"y": [1.0, 3.0, 2.0]}, ["2020-03-16", "2020-03-17", "2020-03-18"])
    pipeline = create_pipeline({"models": {"combined": {"kind": "white_noise", "warm_up": 2}}}, target="y")
    ticks = pipeline.feed(Frame(table.columns, day, row) for day, row in table.iterrows())
    assert ticks[0].time == DAY
    assert ticks[-1].forecasts[0].density.mean == pytest.approx(2.0)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Observation("y", DAY, "n/a"), "value of 'y' must be a number"),
        (lambda: Observation("y", DAY, None), "value of 'y' must be a number"),
        (lambda: Observation(None, DAY, 1.0), "name must be text"),
        (lambda: Frame("SPX", DAY, [1, 2, 3]), "list of names"),
        (lambda: Frame(["a", "a"], DAY, [1, 2]), "'a' more than once"),
        (lambda: Frame(["a", "b"], DAY, [1]), "as many values"),
        (lambda: Frame(["a"], DAY, ["n/a"]), "must be numbers"),
        (lambda: Vintage("y", [0, DAY], [1], DAY), "as many values"),
        (lambda: Vintage("y", [DAY, 0, DAY], [1, 2, 3], DAY), "two values for 2020-03-16"),
        (lambda: Vintage("y", np.array([DAY * 1000]), [1], DAY), "microseconds"),
        (lambda: Vintage("y", [0], [1], None), "None is not a time"),
        (lambda: OutsideForecast("desk", "y", DAY, 1, (0.0, 1.0)), "needs a Density"),
        (lambda: OutsideForecast("desk", "y", DAY, "1d", NORMAL), "whole number"),
        (lambda: OutsideForecast("desk", "y", DAY, 1.5, NORMAL), "whole number"),
    ],
)
def test_a_wrong_argument_is_named(build, cause):
    with pytest.raises(TickcastError, match=cause):
        build()
