# ruff: noqa: F811
import html
import re
import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tickcast
from tests.replay.examples import CONFIG, SHOCKS, forecast_table, prices
from tests.support.browser import open_page  # noqa: F401
from tickcast.engine.base.times import to_time
from tickcast.engine.events import Frame, Observation
from tickcast.replay.comparison import compare
from tickcast.replay.evaluation import score_table
from tickcast.replay.recessions import recession_spans
from tickcast.replay.report.writer import write_report
from tickcast.replay.verdict.accuracy import ACCURACY

ODD = "</script><img src=x onerror=alert(1)><b>{{7*7}}"


def small_backtest(data, **options):
    return tickcast.backtest(tomllib.loads(CONFIG), data, **options)


def report_of(backtest, folder):
    write_report(backtest.assessment, folder / "report.html")
    return folder / "report.html"


def drawn(visit):
    visit.page.wait_for_selector("body[data-ready=true]")
    return visit.page


def show_every_view(page):
    for select in page.locator("select:visible").all():
        select.select_option(index=1)


@pytest.mark.parametrize(("transform", "as_returns", "has_var"), [("log", 0, 0), ("none", 0, 0), ("none", 1, 1)])
def test_var_is_judged_for_returns_alone(tmp_path, transform, as_returns, has_var):
    data = prices().pct_change() if as_returns else prices()
    text = report_of(small_backtest(data, target="a", settings={"transform": transform}), tmp_path).read_text()
    assert ("Is its VaR calibrated?" in text, "Basel light do not apply" in text) == (has_var, not has_var)


def test_a_report_opens_with_the_latest_forecast_at_the_levels_asked_for(tmp_path):
    backtest = small_backtest(prices(), target="a", settings={"levels": [0.025]})
    opening = report_of(backtest, tmp_path).read_text().partition("<h2>")[2].partition("<h2>")[0]
    words = " ".join(re.sub(r"<[^>]*>", " ", opening).split())
    assert words.startswith("Latest forecast Made with the data up to 2021-03-23. Units: log return, %.")
    latest = backtest.forecasts.query("model == 'combined'").groupby("horizon").tail(1)
    shown = re.search(r"2\.5% VaR (\S+) (\S+)", words).groups()
    assert list(map(float, shown)) == pytest.approx(latest["var_025"].tolist(), abs=0.005)
    assert "not simply minus the quantile" in words and "Backtest from 2020-01-" in words


def test_the_page_works_offline_and_names_stay_text(open_page, tmp_path):
    backtest = small_backtest(prices(names=(ODD, "=1+1")), target="*")
    own = backtest.diagnostics.query("model == 'combined' and name == 'weight/early'")
    groups = ("inclusion", "coefficient", "size", "incompleteness", ODD)
    names = [*(f"{group}/{ODD}" for group in groups), f"region_weight/{ODD}/1", "ess", "probability_negative"]
    diagnostics = pd.concat([backtest.diagnostics, *(own.assign(name=name) for name in names)])
    visit = open_page(report_of(replace(backtest, diagnostics=diagnostics), tmp_path))
    page = drawn(visit)
    assert ODD in page.inner_text("h1")
    assert page.locator(".question").first.inner_text() == ACCURACY
    titles = page.locator("figure:visible:has(.main-svg) h3").all_inner_texts()
    assert {"Forecasts and outcomes", "VaR and its hits", "Basel traffic light", "PIT histogram"} < set(titles)
    assert {"Weights", "Inclusion probabilities", "Region weights", "Probability of a negative outcome"} < set(titles)
    assert ODD in page.locator(".legendtext").all_text_contents()
    assert ODD in page.locator(".ytick").all_text_contents()
    hits = page.evaluate("""[...document.querySelectorAll('.chart')].flatMap((chart) => chart._fullData ?? [])
        .find((trace) => trace.name === '5% hit').y.filter(Number.isFinite).length""")
    first = backtest.scores.query("model == 'combined'").iloc[0]
    assert hits == round(first["n"] * (first["violations_05"] - first["violations_01"])) > 0
    show_every_view(page)
    page.get_by_role("button", name="=1+1 3 days ahead").click()
    assert "Up to 3 of these forecasts are open at once" in drawn(visit).inner_text(".tab:visible")
    assert page.locator("main img, main b").count() == 0
    assert visit.problems == []


def test_many_targets_get_an_overview(open_page, tmp_path):
    backtest = small_backtest(prices(90, [*"abcdefg", ODD]), target="*", settings={"horizons": [1]})
    visit = open_page(report_of(backtest, tmp_path))
    page = drawn(visit)
    assert page.inner_text("h1") == "Forecast and backtest of 8 targets"
    assert page.get_by_role("cell", name=ODD, exact=True).count() == 2
    assert page.locator("figure:has(.main-svg)").count() == 3
    latest = page.locator("table").first
    wanted = backtest.assessment.latest.sort_values("var_01")["pipeline"].str.partition("/")[2].tolist()
    for order in (wanted[::-1], wanted):
        latest.get_by_role("button", name="1% VaR").click()
        assert latest.locator("td:first-child").all_inner_texts() == order
    assert visit.problems == []


def test_the_comparison_page(open_page, tmp_path):
    for warm_up in (5, 30):
        small_backtest(prices(), target="a", settings={"models.early.warm_up": warm_up}).write_tables(
            tmp_path / f"{warm_up}"
        )
    compare({ODD: tmp_path / "5", "other": tmp_path / "30"}).write(tmp_path)
    visit = open_page(tmp_path / "comparison.html")
    page = drawn(visit)
    assert page.inner_text("h3") == f"Cumulative gain of {ODD}"
    assert page.locator("section:last-of-type table").last.inner_text().split()[-2:] == ["other", "30"]
    assert visit.problems == []


def test_the_config_in_the_report_makes_the_same_forecasts(tmp_path):
    backtest = tickcast.backtest("volatility", prices(120, ("a", "vix")), target="a")
    config = html.unescape(re.findall(r"<pre>(.*?)</pre>", report_of(backtest, tmp_path).read_text(), re.S)[1])
    again = tickcast.backtest(tomllib.loads(config), prices(120, ("a", "vix")))
    assert len(backtest.scores) and again.forecasts.equals(backtest.forecasts)


def test_a_long_run_with_many_horizons_stays_under_10_mb(tmp_path, monkeypatch):
    once = forecast_table(SHOCKS, combined=1.0, other=1.1)
    shifts = [pd.Timedelta(days=1000 * part) for part in range(6)]
    long = pd.concat(once.assign(origin=once["origin"] + by, outcome_time=once["outcome_time"] + by) for by in shifts)
    forecasts = pd.concat([long.assign(horizon=horizon) for horizon in (1, 5, 10, 22)], ignore_index=True)
    numbers = forecasts.select_dtypes(float)
    forecasts[numbers.columns] = numbers * np.random.default_rng(0).uniform(0.99, 1.0, numbers.shape)
    backtest = replace(small_backtest(prices(50), target="a"), forecasts=forecasts, scores=score_table(forecasts))
    full = report_of(backtest, tmp_path).stat().st_size
    assert full < 10_000_000
    monkeypatch.setattr("tickcast.replay.report.writer._MAX_PAGE", 1_000_000)
    assert report_of(backtest, tmp_path).stat().st_size < full - 500_000


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("days", [3, 11, 12, 42])
def test_a_run_that_has_barely_begun_gets_a_report(tmp_path, days):
    text = report_of(small_backtest(prices(days), target="a"), tmp_path).read_text()
    assert ("Nothing to judge yet" if days < 12 else "Too few outcomes to tell") in text


def test_a_nowcast_report_follows_the_releases(open_page, shared, tmp_path):
    files = [shared / "data/macro" / name for name in ("ROUTPUTQvQd.xlsx", "USREC.csv")]
    settings = {"models.ar.replications": 50, "models.trend.replications": 50, "horizons": [-1, 0, 1]}
    backtest = tickcast.backtest("gdp", files, start="1980-01-01", until="1992-12-31", settings=settings)
    visit = open_page(report_of(backtest, tmp_path))
    page = drawn(visit)
    assert page.locator("nav button").all_inner_texts() == ["nowcast", "1 quarter ahead"]
    assert page.locator("h2").first.text_content() == "Nowcast of ROUTPUT"
    assert page.locator("figure:visible", has_text="What moved it, by release").locator(".barlayer .point").count() > 0
    path = page.locator("figure:visible", has_text="One quarter, release by release")
    assert path.locator("option").first.text_content() == "1992Q2"
    assert page.locator("figure:visible", has_text="NBER recessions").locator(".shapelayer path").count() == 3
    assert visit.problems == []


def test_recessions_are_runs_of_marked_months():
    marks = {"2007-12-01": 0, "2008-01-01": 1, "2008-02-01": 1, "2008-03-01": 0}
    events = [Frame(("GDP", "USREC"), to_time(day), np.array([1.0, mark])) for day, mark in marks.items()]
    spans = recession_spans([*events, Observation("USREC", "2020-03-01", 1)])
    assert spans == [["2008-01-01", "2008-03-01"], ["2020-03-01", "2020-04-01"]]
