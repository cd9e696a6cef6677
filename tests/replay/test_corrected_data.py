# ruff: noqa: F811
"""`replay --state` says when its data was corrected or has nothing new, and redoes the past on request."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tickcast
from tests.replay.examples import prices, run  # noqa: F401
from tickcast.engine.base.times import DAY, NEVER
from tickcast.replay import ledger as ledger_module
from tickcast.replay.ledger import Ledger

NIGHTLY = "replay small.toml prices.csv --target a --out out --state state"
DIFFERS = "differs from what"


def tables(folder):
    return [Path(folder, name).read_bytes() for name in ("forecasts.csv", "scores.csv", "diagnostics.csv")]


def corrected(day, column="a"):
    table = prices()
    table.loc[day, column] *= 1.05
    return table


@pytest.mark.parametrize(
    ("day", "origin"), [("2020-06-10", "the checkpoint of 2020-06-01"), ("2020-03-03", "the start")]
)
def test_a_correction_is_named_until_it_is_redone(run, day, origin):
    run(f"{NIGHTLY} --until 2020-06-01")
    assert "Warning" not in run(f"{NIGHTLY} --until 2020-07-01").err
    corrected(day).to_csv("prices.csv")
    for until in ("2020-07-15", "2020-07-20"):
        printed = run(f"{NIGHTLY} --until {until}").err
        assert f"first in a on {day}." in printed
        assert f"Add --redo to go back to {origin} " in printed
    assert "Redoing" in run(f"{NIGHTLY} --redo --fail-if-stale").err
    run("replay small.toml prices.csv --target a --out whole")
    assert tables("out") == tables("whole")
    assert DIFFERS not in run(NIGHTLY).err
    assert len(list(Path("state").rglob("*.ckpt"))) == 1 + (origin != "the start")


def test_a_short_file_shows_a_correction_but_cannot_redo_what_it_lacks(run):
    run(f"{NIGHTLY} --until 2020-07-01")
    corrected("2020-06-30", "b")["2020-06-25":"2020-07-02"].to_csv("prices.csv")
    assert DIFFERS not in run(NIGHTLY).err  # nothing reads b
    corrected("2020-06-30")["2020-06-25":].to_csv("prices.csv")
    before = tables("out")
    assert "give the whole history with --redo" in run(f"{NIGHTLY} --redo", 2).err
    assert tables("out") == before


@pytest.mark.parametrize(
    ("day", "factor", "told"),
    [
        ("2020-07-02", 1.0, None),
        ("2020-07-02", 0.5, "split that was not adjusted for: a (2020-07-02)"),
        ("2020-09-01", 1.0, "a (62 days, from 2020-07-01 to 2020-09-01)"),
    ],
)
def test_a_split_or_a_gap_before_a_file_of_new_rows_is_said(run, day, factor, told):
    run(f"{NIGHTLY} --until 2020-06-30")
    prices()["2020-07-01":"2020-07-01"].to_csv("prices.csv")
    run(NIGHTLY)
    (factor * prices()[day:day]).to_csv("prices.csv")
    printed = run(NIGHTLY).err
    assert told in printed if told else "Warning" not in printed


def test_stale_data_is_said_and_fails_on_request(run):
    run(f"{NIGHTLY} --until 2020-07-01 --fail-if-stale")
    table = prices()
    table.loc["2020-07-02":, "a"] = np.nan  # the other columns go on
    table.to_csv("prices.csv")
    assert "its target ends on 2020-07-01" in run(NIGHTLY).err
    assert "nothing new" in run(f"{NIGHTLY} --fail-if-stale", 3).err
    assert "give files and --state" in run("replay small.toml prices.csv --out out --fail-if-stale", 2).err


def test_a_checkpoint_without_digests_gets_them(run):
    pipeline = tickcast.create_pipeline("small.toml", target="a")
    pipeline.feed(tickcast.read_events(prices()[:"2020-06-01"]))
    tickcast.save_checkpoint(pipeline, "state")
    assert "cannot be seen" in run(f"{NIGHTLY} --until 2020-07-01").err
    corrected("2020-03-03").to_csv("prices.csv")
    assert "into an empty --state" in run(f"{NIGHTLY} --redo", 2).err


def test_one_new_row_keeps_the_fitted_clock(run):
    table = prices().set_axis(pd.date_range("2020-01-01", periods=len(prices()), freq="5min", name="time"))
    for part in (table[:100], table[100:101]):
        part.to_csv("prices.csv")
        printed = run(NIGHTLY).err
    assert "Resuming" in printed


def frames(values):
    return [tickcast.Frame(list("abc"[: len(row)]), (1000 + at) * DAY, row) for at, row in enumerate(values)]


@pytest.mark.parametrize("seed", range(20))
def test_any_change_is_found_and_no_part_of_the_same_data_is_one(seed, monkeypatch):
    monkeypatch.setattr(ledger_module, "MAX_SPANS", 16 if seed % 2 else 1000)
    monkeypatch.setattr(ledger_module, "_CHUNK", 50)
    random, ledger = np.random.default_rng(seed), Ledger()
    values = np.where(random.random((100, 3)) < 0.2, np.nan, random.normal(size=(100, 3)))
    values[:30, 2] = np.nan
    cut, until = random.integers(1, 99), 1099 * DAY
    for part in (frames(values)[:cut], frames(values)[cut:]):
        ledger.extend(part, bool)
        ledger = Ledger.of(ledger.state())
    assert ledger.ends.size <= ledger_module.MAX_SPANS
    for part in (frames(values)[cut:], frames(values)[:cut], frames(values[:, :2])):
        found = ledger.compare(part, bool, until)
        assert found.change is None
        assert ledger.lacking(found, NEVER) or len(part) > 90
    row, column = random.integers(40, 90), random.integers(3)
    values[row, column] = np.nan if seed % 3 and values[row, column] == values[row, column] else 7.0
    found = ledger.compare(frames(values), bool, until)
    assert found.change.series == ["abc"[column]]
    assert found.change.first <= (1000 + row) * DAY <= found.change.last
    assert not ledger.lacking(found, NEVER)


def test_a_changed_vintage_is_found():
    def releases(last):
        return [tickcast.Vintage("gdp", [0, DAY], [1.0, value], day * DAY) for day, value in ((5, 2.0), (9, last))]

    ledger = Ledger()
    ledger.extend(releases(3.0), bool)
    assert ledger.compare(releases(3.0)[1:], bool, 9 * DAY).change is None
    assert ledger.compare(releases(3.5), bool, 9 * DAY).change == (9 * DAY, 9 * DAY, ["gdp"], 0)
