"""Series that no model names: what is chosen for them, the models that read them, and the news in their releases."""

import math
from functools import cache

import numpy as np
import pytest

from tests.support.vintages import MONTH, altered, made_up_vintages, midas, months, release_config, results_of
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import DAY, Period, to_iso, to_time
from tickcast.engine.clocks.release.choices import choose_steps
from tickcast.engine.clocks.release.news import effects_in
from tickcast.engine.clocks.release.usage import check_names, usage_notes, usage_of
from tickcast.engine.clocks.release.view import Snapshot
from tickcast.engine.events import Idle, Observation, Vintage, arrival
from tickcast.engine.models.checks import check_continuation, fingerprint, published
from tickcast.engine.pipeline import Pipeline

EVENTS = made_up_vintages(2)[18:51]  # from July 1990 to May 1991, so with a yearly review
MODELS = {
    "named": midas("ar_umidas", "ip | log_return", lags=3, centred=True, replications=56),
    "others": midas("ar_umidas", "*", lags=3, centred=True, replications=56),
    "factors": {"kind": "dynamic_factor"},
    "dma": {"kind": "bridge_dma"},
    "pool": {"kind": "pool", "method": "equal", "inputs": ["named", "others", "factors", "dma"], "weights": {"dma": 2}},
    "combined": {"kind": "outlook", "inputs": ["pool"]},
}


def config_of(transform="log_return", **clock):
    return release_config(clock={"default_lags": "cautious", **clock}, models=MODELS, transform=transform)


def undated(series, times, values):
    return [Observation(series, int(time), value) for time, value in zip(times, values, strict=True)]


@cache
def with_a_survey():
    """`survey` has no vintages. It is a slow average of the growth of `jobs`."""
    jobs = EVENTS[-2]
    survey = 50.0 + np.convolve(np.diff(100.0 * np.log(jobs.values), prepend=0.0), 0.7 ** np.arange(12))[:-11]
    return sorted(EVENTS + undated("survey", jobs.times[-96:-2], survey[-96:-2]), key=arrival)


@cache
def plain_results():
    return results_of(config_of(), with_a_survey())


def test_each_kind_of_series_gets_its_transform():
    random = np.random.default_rng(0)
    cycle = np.convolve(random.normal(size=140), 0.8 ** np.arange(21), "valid")
    growth, noise = cycle + random.normal(size=120), random.normal(size=120)
    assert choose_steps(np.exp((0.5 + growth).cumsum() / 100), growth) == ("log_return",)
    assert choose_steps((0.5 + growth).cumsum() - 20.0, growth) == ("diff",)
    assert choose_steps(noise, growth) == ()
    assert choose_steps(50.0 + cycle, growth) == ()
    assert choose_steps(50.0 + cycle, np.diff(cycle, prepend=0.0) + noise) == ("log_return",)
    assert choose_steps(np.linspace(8.0, 0.1, 120), growth) == ("diff",)  # an interest rate that ends near zero


def test_the_effects_add_up_to_each_change_and_name_the_series_released():
    forecasts = [one for one in published(plain_results()) if "news" in one.diagnostics]
    assert not any(effects_in(one.diagnostics) for one in forecasts if one.horizon > 0)
    forecasts = [one for one in forecasts if one.horizon <= 0]
    for one in forecasts:
        total = math.fsum(effects_in(one.diagnostics).values()) + one.diagnostics["refit"]
        assert total == pytest.approx(one.diagnostics["news"], abs=1e-12)
    # Only at the first ticks and at the turn of the year is there anything that the releases do not explain.
    refits = {to_iso(one.origin) for one in forecasts if abs(one.diagnostics["refit"]) > 1e-9}
    assert refits == {"1991-01-15"}
    names = {to_iso(one.origin): set(effects_in(one.diagnostics)) for one in forecasts if one.horizon == 0}
    assert names["1990-09-15"] == {"news/ip", "news/jobs", "news/survey", "revision/ip", "revision/jobs"}
    assert names["1990-10-16"] == {"news/survey"}
    assert names["1990-10-28"] == {"news/gdp", "revision/gdp"}
    assert names["1990-11-28"] == {"revision/gdp"}


def test_a_checkpoint_changes_neither_the_forecasts_nor_the_news():
    events, config = with_a_survey(), config_of()
    stops = (40, len(events) - 22, len(events) - 9)
    check_continuation(config, events, stops)
    first, second = Pipeline(config), Pipeline(config)
    results = first.feed(events[: stops[-1]])
    second.restore(first.state())
    results += second.feed([*events[stops[-1] :], Idle()])
    assert [one.diagnostics for one in published(results)] == [one.diagnostics for one in published(plain_results())]


def test_later_data_changes_no_earlier_choice_or_forecast():
    cut = to_time("1991-02-01")
    events = [
        altered([one], lambda vintage: vintage.values[::-1])[0]
        if isinstance(one, Vintage) and one.known_at > cut
        else one
        for one in with_a_survey()
    ]
    later = results_of(config_of(), events)
    before, after = (fingerprint(result for result in run if result.time < cut) for run in (plain_results(), later))
    assert before == after != []
    assert fingerprint(later) != fingerprint(plain_results())


def test_forecasts_follow_the_units():
    def moments(factor):
        results = results_of(config_of("diff"), altered(EVENTS[:9], lambda one: factor * one.values))
        return np.array([one.density.moments() for result in results for one in result.forecasts]) / factor

    np.testing.assert_allclose(moments(100.0), moments(1.0), rtol=1e-6)


def test_every_series_is_accounted_for():
    random, known_at, times = np.random.default_rng(0), EVENTS[2].known_at, EVENTS[0].times
    growth, weeks = np.diff(np.log(EVENTS[0].values), prepend=0.0), np.arange(times[0], times[-1], 7 * DAY)
    extras = {
        "flat": (times, np.ones(times.size)),
        "short": (times[-9:], random.normal(size=9)),
        "ended": (times[:100], random.normal(size=100)),
        "yearly": (times[::12], random.normal(size=times[::12].size)),
        "USREC": (times, random.integers(2, size=times.size) * 1.0),
        "skipped": (times, growth),
        "given": (times, growth),
        "weekly": (weeks, random.normal(size=weeks.size)),
    }
    events = [*EVENTS[:3], *(Vintage(name, *pair, known_at) for name, pair in extras.items())]
    events += undated("PAYEMS", times[-40:], growth[-40:]) + undated("orders", times[-40:], growth[-40:])
    events += undated("sales", times[-40:], growth[-40:])
    clock = {"default_lags": "cautious", "transforms": {"given": "diff"}, "lags": {"sales": "3d"}}
    pipeline = Pipeline(release_config(clock=clock, models=MODELS, ignore=["skipped"], horizons=[0]))
    pipeline.feed([*sorted(events, key=arrival), Idle()])
    usage = usage_of(pipeline.clock, extras)
    assert {one["series"]: one["unused"] or f"{one['transform']} {one['lag']}".strip() for one in usage} == {
        **dict.fromkeys(("gdp", "ip", "jobs"), "log_return"),
        "given": "diff",
        "weekly": "none",
        "PAYEMS": "none 9d",
        "orders": "none 45d",
        "sales": "none 3d",
        "flat": "it never moves",
        "short": "it has fewer than 12 whole periods of values",
        "ended": "it has ended",
        "yearly": "it is slower than the target",
        "USREC": "recessions are dated with hindsight",
        "skipped": "it is listed in ignore",
    }
    notes = " ".join(usage_notes("gdp", usage))
    assert "orders (none, lag 45d)" in notes
    assert "does not use flat: it never moves" in notes


def test_values_stay_in_their_months_when_a_series_turns_quarterly():
    monthly, quarterly = (Snapshot(months(3, step), np.arange(3.0), Period(months=step)) for step in (1, 3))
    np.testing.assert_array_equal(monthly.by_period(MONTH, 3, 3), [1.0, 2.0, np.nan])
    np.testing.assert_array_equal(quarterly.by_period(MONTH, 6, 4), [1.0, np.nan, np.nan, 2.0])


def test_a_config_without_such_models_names_the_series_that_it_leaves():
    pipeline = Pipeline(release_config())
    pipeline.feed([*EVENTS[:3], Idle()])
    assert [one["unused"] for one in usage_of(pipeline.clock, ["jobs"])] == ["", "", "no model names it"]


def test_a_monthly_target_has_a_factor_model_and_bridge_equations():
    random, now = np.random.default_rng(0), MONTH.start(200)
    x = random.normal(size=200)
    y = x + 0.2 * random.normal(size=200)
    events = [Vintage("gdp", months(199), y[:-1], now)]
    events += [Vintage(f"x{n}", months(200), x + 0.2 * random.normal(size=200), now) for n in range(3)]
    config = release_config(clock={"period": "1mo"}, models=MODELS, transform="none", horizons=[-1, 0])
    found = {(one.model, one.horizon): one.density for one in results_of(config, events)[0].forecasts}
    for model in ("factors", "dma"):
        assert found[model, -1].sd < 0.5 * found[model, 0].sd
        assert found[model, -1].mean == pytest.approx(x[-1], abs=0.45)


def test_a_wrong_setting_is_refused():
    with pytest.raises(TickcastError, match=r"no series 'survy'\. Did you mean 'survey'"):
        check_names(Pipeline(config_of(lags={"survy": "1d"})).clock, ["gdp", "survey"])
    with pytest.raises(TickcastError, match="is a target"):
        Pipeline(config_of(transforms={"gdp": "diff"}))
    with pytest.raises(TickcastError, match="monthly or quarterly"):
        Pipeline(config_of(period="1w"))
    with pytest.raises(TickcastError, match="stands alone"):
        release_config(midas("ar_umidas", "*", "ip"))
