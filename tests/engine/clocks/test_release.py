import math

import numpy as np
import pytest

from tests.support.vintages import MONTH, QUARTER, made_up_vintages, midas, months, release_config, results_of
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import DAY, to_iso, to_time
from tickcast.engine.events import Frame, Idle, Observation, Vintage, arrival
from tickcast.engine.models.checks import check_continuation, fingerprint, published
from tickcast.engine.pipeline import Pipeline

EVENTS = made_up_vintages(2)
BOTH = release_config(midas("ar_umidas", "ip | log_return", "jobs | log_return", lags=3))
LATEST = {one.series: one for one in EVENTS}
NOW = to_time("2026-01-01")


def scores_of(results):
    return [score for result in results for score in result.scores]


def undated(series):
    return [Observation(series, *pair) for pair in zip(LATEST[series].times, LATEST[series].values, strict=True)]


def mixed():
    """Vintages of gdp and ip, and jobs without any."""
    return sorted([one for one in EVENTS if one.series != "jobs"] + undated("jobs"), key=arrival)


@pytest.mark.parametrize("release", [1, 2, 5])
def test_the_outcome_is_the_growth_within_the_stated_release(release):
    quarter = to_time("1990-04-01")
    vintage = [one for one in EVENTS if one.series == "gdp" and quarter in one.times][release - 1]
    place = vintage.times.searchsorted(quarter)
    found = {
        (result.time, score.actual)
        for result in results_of(release_config(clock={"outcome": release}), EVENTS)
        for score in result.scores
        if score.outcome_time == quarter
    }
    ((time, actual),) = found
    assert time == vintage.known_at
    assert actual == pytest.approx(100 * math.log(vintage.values[place] / vintage.values[place - 1]))


def test_horizons_count_quarters_from_the_origins():
    forecasts = published(results_of(BOTH, EVENTS))
    assert {one.horizon for one in forecasts} == {-1, 0, 1}
    assert all(one.outcome_time == QUARTER.start(QUARTER.number(one.origin) + one.horizon) for one in forecasts)


def test_releases_of_one_moment_are_one_tick_whatever_their_order_and_form():
    expected = results_of(BOTH, EVENTS[:18])
    assert [result.time for result in expected] == sorted({one.known_at for one in EVENTS[:18]})
    single = [
        Observation(one.series, time, value, one.known_at)
        for one in EVENTS[:18]
        for time, value in zip(one.times, one.values, strict=True)
    ]
    for events in (EVENTS[17::-1], single, single[::-1]):
        results = results_of(BOTH, events)
        assert fingerprint(results) == fingerprint(expected)
        assert [one.actual for one in scores_of(results)] == [one.actual for one in scores_of(expected)]


@pytest.mark.parametrize("events", [EVENTS, mixed()], ids=["vintages", "mixed"])
def test_an_idle_between_moments_changes_nothing(events):
    config = release_config(BOTH.models["combined"], {"lags": {"jobs": "14d"}})  # due at the very moment of ip
    pipeline, results = Pipeline(config), []
    for event, following in zip(events, [*events[1:], None], strict=True):
        results += pipeline.feed([event])
        if following is None or arrival(following) != arrival(event):
            results += pipeline.feed([Idle(NOW if following else None)])
    assert fingerprint(results) == fingerprint(results_of(config, events))


def test_a_release_that_comes_after_its_moment_has_closed_gets_an_origin_of_its_own():
    results = Pipeline(BOTH).feed([step for event in EVENTS for step in (event, Idle())])
    keys = [(one.horizon, one.origin) for one in published(results)]
    assert len(set(keys)) == len(keys)
    assert [to_iso(result.time) for result in results[3:6]] == [
        "1990-02-15",
        "1990-02-15T00:00:00.000001",
        "1990-02-28",
    ]


def test_a_repeated_or_superseded_release_counts_for_nothing():
    pipeline, old = Pipeline(BOTH), EVENTS[2]
    results = pipeline.feed([step for event in EVENTS for step in (event, event)] + [Idle()])
    assert fingerprint(results) == fingerprint(results_of(BOTH, EVENTS))
    assert not pipeline.feed([EVENTS[-1], old, Observation("gdp", old.times[-1], 1.0, old.known_at), Idle()])
    assert pipeline.counts.by_cause == {"superseded": {"gdp": 2}}


@pytest.mark.parametrize(("lags", "day"), [({"jobs": "6d"}, "1990-06-07"), ({}, "1990-07-01")])
def test_a_series_without_vintages_waits_for_its_lag_and_is_flagged(lags, day):
    config, may = release_config(BOTH.models["combined"], {"lags": lags}), to_time("1990-05-01")
    pipeline, events = Pipeline(config), mixed()
    plain = published(pipeline.feed([*events, Idle()]))
    assert pipeline.counts.by_cause == {"not_real_time": {"jobs": LATEST["jobs"].times.size}}
    next(one for one in events if isinstance(one, Observation) and one.time == may).value *= 1.01
    moved = published(results_of(config, events))
    first = next(one for one, other in zip(plain, moved, strict=True) if one.density.mean != other.density.mean)
    assert to_iso(first.origin) == day
    check_continuation(config, events, (100, len(events) - 20, len(events) - 9))


def test_the_wall_clock_publishes_a_value_when_its_lag_is_over():
    pipeline = Pipeline(release_config(clock={"lags": {"ip": "14d"}}))
    pipeline.feed([*undated("ip"), Idle(to_time("1991-11-20"))])
    assert pipeline.clock.is_waiting
    assert not pipeline.feed([Idle(to_time("1991-12-14"))])
    assert [to_iso(result.time) for result in pipeline.feed([Idle(to_time("1991-12-16"))])] == ["1991-12-15"]
    assert not pipeline.clock.is_waiting


def test_a_target_without_vintages_is_scored_at_once_and_stamps_may_end_their_period():
    config = release_config(midas(lags=3))
    by_start = results_of(config, undated("gdp") + undated("ip"))
    waits = {
        result.time - QUARTER.end(QUARTER.number(one.outcome_time)) for result in by_start for one in result.scores
    }
    assert waits == {30 * DAY}
    by_end = [
        Frame((series,), period.end(period.number(one.time)) - DAY, np.array([one.value]))
        for series, period in (("gdp", QUARTER), ("ip", MONTH))
        for one in undated(series)
    ]
    assert fingerprint(results_of(config, by_end)) == fingerprint(by_start) != []


def test_a_target_that_ends_leaves_nothing_waiting():
    events = [one for one in made_up_vintages(5) if one.series != "gdp" or one.known_at < to_time("1990-06-01")]
    pipeline = Pipeline(release_config())
    scores = scores_of(pipeline.feed([*events, Idle()]))
    assert not pipeline.waiting()
    assert pipeline.clock.outcome_release == {"gdp": {}}
    assert {to_iso(one.outcome_time) for one in scores if not math.isnan(one.actual)} == {"1990-01-01"}


def test_bad_values_are_counted_and_growth_does_not_span_a_gap():
    values, times = LATEST["ip"].values.copy(), LATEST["ip"].times
    values[[10, 20, -1]] = math.inf, math.nan, -1.0
    pipeline = Pipeline(release_config())
    results = pipeline.feed([Vintage("ip", times, values, LATEST["ip"].known_at), LATEST["gdp"], Idle()])
    assert pipeline.counts.by_cause == {"out_of_range": {"ip": 1}, "not_positive": {"ip": 1}}
    view = pipeline.clock.view("ip | log_return")
    assert view.times[np.isnan(view.values)].tolist() == times[[10, 11, 20, 21]].tolist()
    assert len(published(results)) == 2


def test_a_value_for_a_period_after_its_release_is_skipped():
    first, ahead = EVENTS[2], to_time("2030-01-01")
    longer = Vintage("gdp", np.append(first.times, ahead), np.append(first.values, 1.0), first.known_at)
    pipeline = Pipeline(BOTH)
    results = pipeline.feed([*EVENTS[:2], longer, Observation("ip", ahead, 1.0, first.known_at), *EVENTS[3:6], Idle()])
    assert fingerprint(results) == fingerprint(results_of(BOTH, EVENTS[:6]))
    assert pipeline.counts.by_cause == {"future_period": {"gdp": 1, "ip": 1}}


def test_a_lag_that_is_left_over_from_a_removed_model_is_no_mistake():
    assert Pipeline(release_config(clock={"lags": {"survey": "1d"}})).clock.input_series() == {"gdp", "ip"}


def test_a_target_that_is_faster_than_the_clock_is_flagged():
    pipeline = Pipeline(release_config(midas("ar")))
    pipeline.feed([Vintage("gdp", months(90), np.arange(1.0, 91.0), MONTH.start(91))])
    assert pipeline.counts.by_cause == {"shared_period": {"gdp": 60}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": {"kind": "white_noise"}}, "cannot read vintages"),
        ({"target": "*"}, "named targets"),
        ({"cumulative": True}, "no cumulative"),
        ({"ignore": ["ip"]}, "listed in ignore"),
        ({"clock": {"lags": {"IP": "1d"}}}, "Did you mean 'ip'"),
    ],
)
def test_what_it_cannot_serve_is_refused(changes, message):
    with pytest.raises(TickcastError, match=message):
        Pipeline(release_config(**changes)).clock.input_series()
