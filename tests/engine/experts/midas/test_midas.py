from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.papers.midas_monte_carlo import experiment
from tests.support.vintages import (
    MONTH,
    altered,
    forecasts_of,
    made_up_vintages,
    midas,
    months,
    release_config,
    results_of,
)
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import DAY, to_iso, to_time
from tickcast.engine.events import Observation, Vintage
from tickcast.engine.models.checks import check_continuation, check_densities, fingerprint, published
from tickcast.engine.pipeline import Pipeline

EVENTS = made_up_vintages(2)
VARIANTS = {form: {"combined": midas(form)} for form in ("midas", "ar_midas", "umidas", "adl", "ar", "random_walk")}
VARIANTS["pooled"] = {
    "one": midas("ar_midas", forgetting=0.97, variance_memory=0.9),
    "both": midas("ar_umidas", "ip | log_return", "jobs | log_return", lags=6),
    "pool": {"kind": "pool", "method": "dma", "inputs": ["one", "both"]},
    "combined": {"kind": "outlook", "inputs": ["pool"]},
}


def moments(forecasts):
    return np.array([one.density.moments() for one in forecasts])


@pytest.mark.parametrize("models", VARIANTS.values(), ids=VARIANTS)
def test_the_checks_of_every_model(models):
    config = release_config(models=models)
    results = results_of(config, EVENTS)
    forecasts = published(results)
    assert len(forecasts) >= 48
    check_densities(forecasts, most=4)
    check_continuation(config, EVENTS, (7, 31, 50))  # two of them between releases that share a moment

    cut = to_time("1991-03-01")
    later = results_of(config, altered(EVENTS, lambda one: one.values ** (1 + (one.known_at >= cut))))
    before, after = (fingerprint(result for result in run if result.time < cut) for run in (results, later))
    assert before == after
    assert fingerprint(results) != fingerprint(later)

    config = release_config(models=models, transform="diff")  # so that the units reach the forecast
    expected = moments(forecasts_of(config, EVENTS[:24]))
    for factor in (100.0, 0.01):
        scaled = moments(forecasts_of(config, altered(EVENTS[:24], lambda one, factor=factor: factor * one.values)))
        assert (abs(scaled / factor - expected) / expected[:, 1:]).max() < 1e-6


@pytest.mark.parametrize("form", ["midas", "ar_midas", "umidas", "ar_umidas"])
def test_every_release_moves_the_backcast_nowcast_and_forecast(form):
    models = {"own": midas(form), "combined": {"kind": "outlook", "inputs": ["own"]}}
    horizons, paths = defaultdict(list), defaultdict(list)
    for one in forecasts_of(release_config(models=models), EVENTS):
        horizons[to_iso(one.origin)].append(one.horizon)
        paths[to_iso(one.outcome_time)].append(one)
    assert horizons["1990-04-15"] == [-1, 0, 1]
    assert horizons["1990-04-28"] == horizons["1990-05-15"] == horizons["1990-06-15"] == [0, 1]
    path = paths["1990-10-01"]
    assert [one.horizon for one in path] == [1] * 6 + [0] * 6 + [-1]
    assert "news" not in path[0].diagnostics
    for earlier, later in pairwise(path):
        assert later.diagnostics["news"] == later.density.mean - earlier.density.mean != 0.0
    # With none, one, two and then all three months of the quarter.
    assert all(more.density.sd < fewer.density.sd for fewer, more in pairwise(path[6:11:2]))
    assert path[-1].density.sd < 1.1 * path[10].density.sd


def test_a_release_that_a_model_does_not_read_is_no_news_to_it():
    models = {"own": midas(), "other": midas("umidas", "jobs | log_return")}
    config = release_config(models=models | {"combined": {"kind": "outlook", "inputs": ["own"]}})
    last = Vintage("jobs", EVENTS[-2].times, EVENTS[-2].values ** 2, EVENTS[-1].known_at + DAY)
    assert [one.diagnostics["news"] for one in forecasts_of(config, [*EVENTS, last])[-2:]] == [0.0, 0.0]


def test_a_new_base_year_changes_no_forecast_and_no_outcome():
    rebased = altered(EVENTS, lambda one: one.values * (1.7 if one.known_at > to_time("1990-11-01") else 1.0))
    plain, changed = (results_of(release_config(midas("ar_midas")), events) for events in (EVENTS, rebased))
    np.testing.assert_allclose(moments(published(changed)), moments(published(plain)), atol=1e-6)
    outcomes = [[score.actual for result in run for score in result.scores] for run in (plain, changed)]
    np.testing.assert_allclose(*outcomes, atol=1e-9)


def test_a_late_release_leaves_the_backcast_open_until_it_comes():
    delayed = [one for one in EVENTS if one.series != "gdp" or not "1991-01" < to_iso(one.known_at) < "1991-03"]
    backcasts = [one for one in forecasts_of(release_config(), delayed) if to_iso(one.outcome_time) == "1990-10-01"][
        -3:
    ]
    assert [(to_iso(one.origin), one.horizon) for one in backcasts] == [
        (f"1991-0{month}-15", -1) for month in (1, 2, 3)
    ]
    assert len({one.density.mean for one in backcasts}) == 3


def quarters(y, x, now):
    """The data as known at the start of the month `now`, with the last quarter of y still to come."""
    known_at, out = MONTH.start(now), now // 3 - 1
    return [Vintage("gdp", months(out, 3), y[:out], known_at), Vintage("x", months(now), x[:now], known_at)]


def test_intervals_cover_at_their_level_and_the_sd_is_the_shocks():
    random = np.random.default_rng(0)
    x = random.normal(size=1500)
    y = 10.0 * (x.reshape(-1, 3).sum(axis=1) + random.normal(size=500))
    config = release_config(midas("umidas", "x", lags=6), {"outcome": 1}, transform="none", horizons=[-1])
    results = results_of(config, [one for now in range(300, 1500, 3) for one in quarters(y, x, now)])
    assert moments(published(results))[:, 1].mean() == pytest.approx(10.0, rel=0.1)
    assert np.mean([0.05 < one.pit < 0.95 for result in results for one in result.scores]) == pytest.approx(
        0.9, abs=0.04
    )


def test_a_disaster_leaves_neither_the_slopes_nor_the_width_changed():
    random = np.random.default_rng(0)
    x = random.normal(size=450)
    y = x.reshape(-1, 3).sum(axis=1) + random.normal(size=150)
    hit_x, hit_y = x.copy(), y.copy()
    hit_x[420], hit_y[140], hit_y[141] = -80.0, -30.0, 28.0

    def backcast(y, x, **settings):
        model = midas("ar_midas", "x", lags=6, forgetting=0.97, variance_memory=0.9, **settings)
        return forecasts_of(release_config(model, transform="none"), quarters(y, x, 450))[0].density

    calm, hit = backcast(y, x), backcast(hit_y, hit_x)
    assert abs(hit.mean - calm.mean) < 0.3 * calm.sd
    assert hit.sd == pytest.approx(calm.sd, rel=0.25)
    assert backcast(hit_y, hit_x, outliers=1000).sd > 2 * calm.sd


@pytest.mark.parametrize(("period", "step", "form"), [("1mo", 1, "midas"), ("1q", 3, "midas"), ("1mo", 1, "adl")])
def test_a_daily_indicator_moves_the_nowcast_every_day(period, step, form):
    days = np.arange("1970-01-01", "1985-01-01", dtype="datetime64[D]")
    days = days[np.is_busday(days)]
    random, number = np.random.default_rng(0), days.astype("datetime64[M]").astype(int) // step
    times, x = days.astype("datetime64[us]").astype(np.int64), random.normal(size=days.size)
    y = np.bincount(number, x) / np.sqrt(21 * step) + 0.2 * random.normal(size=number[-1] + 1)
    first, start = (number < number[-1]).sum(), MONTH.start(number[-1] * step)
    events = [Vintage("gdp", months(y.size - 1, step), y[:-1], start), Vintage("x", times[:first], x[:first], start)]
    events += [Observation("x", time, value, time + DAY // 2) for time, value in zip(times, x, strict=True)][first:]
    model = midas(form, "x", lags=20 * step if form == "midas" else 1, replications=56)
    path = moments(forecasts_of(release_config(model, {"period": period}, transform="none", horizons=[0]), events))
    assert len(path) == len(events) - 1
    assert len(set(path[:, 0])) == (len(path) if form == "midas" else 2)  # an ADL waits for the period's last day
    assert path[-1, 1] < 0.5 * path[0, 1]
    assert abs(path[-1, 0] - y[-1]) < 3 * path[-1, 1]


@pytest.mark.parametrize("form", ["midas", "ar_midas", "umidas", "ar_umidas", "adl"])
def test_an_indicator_that_never_moves_leaves_a_plain_forecast(form):
    flat = altered(EVENTS[:6], lambda one: one.values ** (one.series == "gdp"))
    growth = 100 * np.diff(np.log(EVENTS[5].values))
    mean, sd = moments(forecasts_of(release_config(midas(form)), flat))[-1]
    assert (mean, sd) == pytest.approx((growth.mean(), growth.std()), abs=0.3)


def test_a_target_that_never_moves_or_is_too_short_gets_no_forecast():
    assert not forecasts_of(release_config(), altered(EVENTS, lambda one: one.values ** (one.series != "gdp")))
    short = [Vintage(one.series, one.times[-15:], one.values[-15:], one.known_at) for one in EVENTS]
    assert not forecasts_of(release_config(), short)


def test_a_model_goes_on_with_the_indicators_that_it_has():
    alone, with_absent = midas(), midas("ar_umidas", "ip | log_return", "absent? | log_return")
    assert fingerprint(results_of(release_config(alone), EVENTS)) == fingerprint(
        results_of(release_config(with_absent), EVENTS)
    )
    ended = [one for one in EVENTS if one.series == "gdp" or one.known_at < to_time("1990-03-01")]
    assert to_iso(forecasts_of(release_config(), ended)[-1].origin) == "1991-03-28"


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (midas("ar", "ip"), "takes no indicators"),
        ({"kind": "midas"}, "needs indicators"),
        (midas("midas", "ip", "jobs"), "takes one indicator"),
        (midas("midas", lags=2), "at least 3 lags"),
        (midas("midas", "ip / jobs"), "is a ratio"),
    ],
)
def test_a_wrong_setting_is_refused(model, message):
    with pytest.raises(TickcastError, match=message):
        Pipeline(release_config(model))


def test_another_clock_is_refused():
    with pytest.raises(TickcastError, match="needs the release clock"):
        Pipeline(release_config(clock={"kind": "period"}, horizons=[1]))


def test_the_pattern_of_the_papers_monte_carlo_table():
    low, high = ({form: row[1] for form, row in experiment(persistence, 3).items()} for persistence in (0.1, 0.9))
    forms = [low[form] for form in ("midas", "ar_midas", "umidas", "ar_umidas")]
    assert max(forms) < 1.1 * min(forms) < 0.5 * low["ar"] < 0.5 * low["random_walk"]
    assert high["ar_umidas"] < high["ar"] < min(high["midas"], high["umidas"])
