import numpy as np
import pytest

from tests.support.running import WHITE_NOISE, pipeline_of
from tickcast import Frame, Idle, Observation, Vintage
from tickcast.engine.base.times import DAY, HOUR


class Clock:
    """A pipeline's clock that reads the target `y` and a series `x`."""

    def __init__(self, **config):
        self.pipeline = pipeline_of({"combined": WHITE_NOISE}, **config)
        self.pipeline.features.get("x", ())
        self.counts = self.pipeline.counts.by_cause

    def send(self, event):
        return [(tick.time // DAY, dict(tick.values)) for tick in self.pipeline.clock.accept(event)]

    def __call__(self, series, day, value=1.0, known_at=None):
        return self.send(Observation(series, day * DAY, value, known_at))


@pytest.fixture
def clock():
    return Clock()


def test_a_period_closes_when_every_live_series_has_reported(clock):
    assert clock("y", 0) == []
    assert clock("unread", 5) == []
    assert clock("x", 0, 2.0) == [(0, {"y": 1.0, "x": 2.0})]


def test_a_later_period_closes_it_and_days_without_data_are_no_ticks(clock):
    clock("y", 0)
    assert clock("x", 3) == [(0, {"y": 1.0})]


def test_grace_keeps_a_period_open():
    clock = Clock(clock={"grace": "1d"})
    assert clock("y", 0) + clock("y", 1) == []
    assert clock("x", 0) == [(0, {"y": 1.0, "x": 1.0})]


def test_a_quiet_stream_closes_its_last_period_once(clock):
    clock("y", 0)
    assert clock.pipeline.clock.is_waiting
    assert clock.send(Idle()) == [(0, {"y": 1.0})]
    assert clock.send(Idle()) == []


def test_a_revision_counts_while_the_period_is_open_and_a_repeat_never_counts_twice(clock):
    clock("y", 0, 1.0)
    clock("y", 0, 5.0)
    assert clock("x", 0) == [(0, {"y": 5.0, "x": 1.0})]
    assert clock("x", 0) + clock("y", 0, 9.0) + clock("y", 1, 2.0) + clock.send(Idle()) == [(1, {"y": 2.0})]
    assert clock.counts == {"late": {"x": 1, "y": 1}}


def test_a_silent_series_is_waited_for_only_so_long_and_again_when_it_returns(clock):
    clock("x", 0)
    closed_at_once = [day in dict(clock("y", day)) for day in range(6)]
    assert closed_at_once == [True, False, False, False, True, True]
    clock("x", 5)
    assert clock("y", 6) == []


def test_a_predictor_published_a_day_late_enters_the_next_tick_and_delays_nothing(clock):
    clock("y", 0)
    for day in range(1, 4):
        clock("x", day - 1, 10.0 * day, known_at=day * DAY + 12 * HOUR)
        closed = clock("y", day)
    assert closed == [(3, {"y": 1.0, "x": 30.0})]


def test_a_value_published_after_the_grace_never_enters_its_own_period(clock):
    clock("y", 0)
    assert clock("x", 0, known_at=DAY + HOUR) == [(0, {"y": 1.0})]


def test_data_that_is_all_published_after_its_period_still_makes_whole_ticks(clock):
    assert clock("y", 0, known_at=9 * DAY) + clock("x", 0, known_at=9 * DAY) == [(0, {"y": 1.0, "x": 1.0})]


def test_a_late_target_never_stands_in_for_the_next_outcome(clock):
    clock("x", 0)
    clock.send(Idle())
    clock("y", 0, 7.0)
    assert clock("x", 1) + clock.send(Idle()) == [(1, {"x": 1.0})]


def test_nan_is_absent_and_infinity_is_counted(clock):
    assert clock.send(Frame(("y", "x"), 0, np.array([np.nan, np.inf]))) + clock.send(Idle()) == []
    assert clock.counts == {"out_of_range": {"x": 1}}


def test_a_vintage_gives_only_its_new_periods():
    clock = Clock(target="x")
    days = np.arange(3) * DAY
    assert clock.send(Vintage("x", days[:2], np.array([1.0, 2.0]), 9 * DAY)) == [(0, {"x": 1.0}), (1, {"x": 2.0})]
    assert clock.send(Vintage("x", days, np.array([8.0, 8.0, 3.0]), 10 * DAY)) == [(2, {"x": 3.0})]


def test_series_can_be_ignored_and_their_number_is_bounded():
    clock = Clock(target="*", ignore=["a"], max_series=2)
    clock.send(Frame(tuple("dcba"), 0, np.ones(4)))
    assert clock.send(Idle()) == [(0, {"b": 1.0, "c": 1.0})]
    assert clock.counts == {"too_many_series": {"d": 1}}
