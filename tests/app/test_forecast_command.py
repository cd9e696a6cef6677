"""`tickcast forecast`, and the same answer from `replay` and from Python."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import tickcast
from tickcast.cli import build
from tickcast.replay.answer import as_text

RETURNS = np.random.default_rng(0).standard_t(5, (330, 2))
PRICES = pd.DataFrame(100 * np.exp(RETURNS.cumsum(0) / 100), pd.bdate_range("2023-01-02", periods=330), ["A", "B"])
EWMA = ("ewma", "--set=transform=log_return")


def run(*words, code=0):
    done = CliRunner().invoke(build(), words, catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in {"all": PRICES, "old": PRICES[:-1], "new": PRICES[-1:]}.items():
        table.rename_axis("date").to_csv(f"{name}.csv")


def test_every_way_gives_the_same_answer():
    given = *EWMA, "all.csv", "--target=*", "--set=levels=[0.025]", "--set=horizons=[1, 10]", "--set=cumulative=true"
    text, rows = run("forecast", *given).stdout, json.loads(run("forecast", *given, "--json").stdout)
    assert run("replay", *given, "--out=out").stdout.endswith(text)
    with open("out/latest.json") as file:
        assert json.load(file) == rows
    table = pd.read_csv("out/forecasts.csv")
    assert [list(row) for row in rows] == [[*table, "units"]] * 4
    assert [row["var_025"] for row in rows] == pytest.approx(table.query("origin == '2024-04-05'")["var_025"].tolist())
    assert {(row["origin"], row["outcome_time"], row["actual"]) for row in rows} == {("2024-04-05", None, None)}
    for part in ("up to 2024-04-05", "log return, %", "2.5% ES", f"{rows[1]['var_01']:.2f}", "▼", "Backtest from"):
        assert part in text
    settings = {"transform": "log_return", "levels": [0.025], "horizons": [1, 10], "cumulative": True}
    latest = tickcast.forecast("ewma", "all.csv", target="*", settings=settings)
    assert latest["es_025"].tolist() == [row["es_025"] for row in rows]


def test_the_daily_job_says_what_one_whole_run_does():
    given = "forecast", *EWMA, "--target=A"
    run(*given, "old.csv", "--state=state")
    whole = run(*given, "all.csv").stdout
    assert run(*given, "new.csv", "--state=state").stdout == whole
    stale = run(*given, "all.csv", "--state=state", "--fail-if-stale", code=3)
    assert "nothing new" in stale.stderr
    assert stale.stdout == whole


def test_the_daily_job_in_python():
    def call(table, **more):
        return tickcast.forecast("ewma", table["A"], settings={"transform": "log_return"}, **more)

    call(PRICES[:-1], state="state")
    pd.testing.assert_frame_equal(call(PRICES[-1:], state="state"), call(PRICES))


def test_a_forecast_that_is_out_of_date_says_so():
    PRICES.assign(B=PRICES["B"][:-30]).rename_axis("date").to_csv("gone.csv")
    assert "forecast of B is out of date" in run("forecast", *EWMA, "gone.csv", "--target=*").stdout
    assert "forecast of B is out of date" in run("forecast", *EWMA, "gone.csv", "--target=*", "--json").stderr


def test_too_little_history_is_an_error():
    with pytest.raises(tickcast.TickcastError, match="no forecast"):
        run("forecast", *EWMA, "new.csv", "--target=A", "--state=state")


def test_a_level_gets_intervals_its_period_and_plain_text():
    level = pd.Series(5.0 + RETURNS[:40, 0] / 10, pd.period_range("2014Q1", periods=40, freq="Q"), name="rate")
    text = as_text(tickcast.backtest("white_noise", level).assessment, "ascii")
    assert "2024Q1 (1 quarter ahead)" in text
    assert "VaR" not in text
    assert text.isascii()
