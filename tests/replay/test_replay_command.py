# ruff: noqa: F811
import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.replay.examples import CONFIG, prices, run  # noqa: F401
from tickcast.backtesting import ReplayJob
from tickcast.engine.pipeline import Pipeline
from tickcast.replay.outputs import read_table, write_table

SMALL = "replay small.toml prices.csv --target a"
TABLES = ("forecasts.csv", "scores.csv", "diagnostics.csv")


def contents(folder):
    return [Path(folder, name).read_bytes() for name in TABLES]


def test_the_fixed_names_and_their_meaning(run):
    printed = run(f"{SMALL} --out out --set levels=[0.025]", report=True)
    assert sorted(os.listdir("out")) == sorted([*TABLES, "latest.json", "report.html", "run.json"])
    assert Path("out/forecasts.csv").read_text().splitlines()[0] == (
        "pipeline,model,horizon,origin,outcome_time,mean,sd,q01,q05,q50,q95,q99,var_01,var_05,es_01,es_05,"
        "actual,log_score,crps,pit,qs_tails,qs_left,var_025,es_025"
    )
    fixed = "pipeline,model,horizon,n,rmse,log_score,crps,violations_01,violations_05,kupiec_p_01,kupiec_p_05,"
    assert Path("out/scores.csv").read_text().startswith(fixed)
    rows = pd.read_csv("out/forecasts.csv").query("model == 'combined' and horizon == 3")
    returns = 100 * np.log(prices()["a"]).diff()
    scored = rows.dropna()
    assert scored["actual"].tolist() == pytest.approx(returns[scored["outcome_time"]].tolist())
    assert rows[rows["actual"].isna()]["origin"].tolist() == list(returns.index[-3:].strftime("%Y-%m-%d"))
    score = pd.read_csv("out/scores.csv").query("model == 'combined' and horizon == 3").iloc[0]
    assert score[["n", "rmse", "log_score", "crps", "violations_025"]].tolist() == pytest.approx(
        [
            len(scored),
            ((scored["actual"] - scored["mean"]) ** 2).mean() ** 0.5,
            *scored[["log_score", "crps"]].mean(),
            (scored["actual"] < -scored["var_025"]).mean(),
        ]
    )
    assert f"{score['log_score']:.3f}" in printed.out


def test_from_and_until_are_inclusive_and_change_no_forecast(run):
    run(f"{SMALL} --out whole")
    run(f"{SMALL} --out part --from 2020-06-01 --until 2020-06-30")
    whole, part = (read_table(Path(name), "forecasts").dropna() for name in ("whole", "part"))
    wanted = whole[whole["outcome_time"].between("2020-06-01", "2020-06-30")]
    pd.testing.assert_frame_equal(part.reset_index(drop=True), wanted.reset_index(drop=True), check_exact=True)
    assert set(pd.read_csv("part/scores.csv")["n"]) == {22}


@pytest.mark.parametrize("options", ["", "--from 2020-01-15", "--target b", "--set clock.period=1w"])
def test_a_resumed_replay_equals_an_unbroken_one(run, options):
    run(f"{SMALL} {options} --out whole")
    for stop in ("--until 2020-01-15", "--until 2020-11-11 --format parquet", "", ""):
        run(f"{SMALL} {options} --out out --state state {stop}")
    assert contents("out") == contents("whole")
    assert not list(Path("out").glob("*.parquet"))


def test_a_stop_inside_a_period_does_not_close_it_for_good(run):
    long = prices().stack().rename_axis(["time", "series"]).rename("value").reset_index()
    long["known_at"] = long["time"] + pd.to_timedelta(long["series"].map({"a": 10, "b": 20}), "h")
    long.to_csv("long.csv", index=False)
    line = "replay small.toml long.csv --target a --target b"
    run(f"{line} --out whole")
    run(f"{line} --out out --state state --until 2020-06-03T12:00")
    run(f"{line} --out out --state state")
    assert contents("out") == contents("whole")


def test_a_resumed_replay_needs_only_the_new_data_and_may_write_elsewhere(run):
    prices()[:200].to_csv("old.csv")
    prices()[200:].to_csv("new.csv")
    run(f"{SMALL} --out whole")
    run("replay small.toml old.csv --target a --out first --state state")
    printed = run("replay small.toml new.csv --target a --out second --state state")
    assert "its results start at the checkpoint" in printed.err
    first, second, whole = (read_table(Path(name), "forecasts") for name in ("first", "second", "whole"))
    joined = pd.concat([first.dropna(), second]).sort_values(["model", "horizon", "origin"], ignore_index=True)
    pd.testing.assert_frame_equal(joined, whole, check_exact=True)


def test_a_gap_in_the_carried_results_is_told(run):
    run(f"{SMALL} --state state --out out --until 2020-06-01")
    run(f"{SMALL} --state state --out elsewhere --until 2020-06-08")
    assert "lack 5 earlier ticks" in run(f"{SMALL} --state state --out out").err


def test_a_crash_between_the_results_and_the_checkpoint_loses_nothing(run, monkeypatch):
    run(f"{SMALL} --out whole")
    run(f"{SMALL} --out out --state state --until 2020-06-01")
    with monkeypatch.context() as patch:
        patch.setattr(ReplayJob, "save_state", lambda _: None)
        run(f"{SMALL} --out out --state state --until 2020-09-01")
    run(f"{SMALL} --out out --state state")
    assert contents("out") == contents("whole")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_loses_nothing(run, monkeypatch, number):
    run(f"{SMALL} --out whole")
    feed = Pipeline.feed

    def feed_and_interrupt(pipeline, events):
        if pipeline.ticks == 150:
            signal.raise_signal(number)
        return feed(pipeline, events)

    with monkeypatch.context() as patch:
        patch.setattr(Pipeline, "feed", feed_and_interrupt)
        assert "goes on from here" in run(f"{SMALL} --out out --state state", 130, report=True).err
    assert json.loads(Path("out/run.json").read_text())["pipelines"]["small"]["ticks"] == 151
    assert "INTERRUPTED" in Path("out/report.html").read_text()
    run(f"{SMALL} --out out --state state")
    assert contents("out") == contents("whole")


def test_parquet_holds_what_the_csv_does(run):
    run(f"{SMALL} --out text")
    run(f"{SMALL} --out binary --format parquet")
    for name in ("forecasts", "diagnostics"):
        binary = pd.read_parquet(f"binary/{name}.parquet")
        pd.testing.assert_frame_equal(binary, read_table(Path("text"), name), check_exact=True)


def test_several_pipelines_and_targets(run):
    Path("two.toml").write_text(
        CONFIG.replace('name = "small"', "")
        + '[pipelines.all]\ntarget = "*"\nlevels = [0.1]\n[pipelines.one]\ntarget = "b"\nhorizons = [1]\n'
    )
    run("replay two.toml prices.csv --out whole")
    scores = pd.read_csv("whole/scores.csv").query("model == 'combined' and horizon == 1").set_index("pipeline")
    assert scores["violations_10"].notna().to_dict() == {"all/a": True, "all/b": True, "one": False}
    assert scores.loc["one", "log_score"] == scores.loc["all/b", "log_score"] != scores.loc["all/a", "log_score"]
    run("replay two.toml prices.csv --out out --state state --until 2020-08-08")
    run("replay two.toml prices.csv --out out --state state")
    assert contents("out") == contents("whole")


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("replay small.toml prices.csv --out out", "--target"),
        ("replay small.toml prices.csv --out out --target c", "no series 'c'"),
        ("replay small.toml absent.csv --out out --target a", "absent.csv"),
        ("replay retruns prices.csv --out out --target a", "Did you mean 'returns'?"),
        (f"{SMALL} --out out --set horizon=2", "Did you mean 'horizons'?"),
        (f"{SMALL} --out out --set horizons", "KEY=VALUE"),
        (f"{SMALL} --out out --from 1/2/2020", "ISO 8601"),
        (f"{SMALL} --out out --from 2020-06-01 --until 2020-05-01", "after the data ends"),
        (f"{SMALL} --out out --from 2030-01-01", "before --from"),
        (f"{SMALL} --out out --until 2010-01-01", "Check --until"),
        (f"{SMALL} --out out --until 2020-01-07", "5 ticks are too few"),
        (f"{SMALL} --out prices.csv", "a file has that name"),
        (f"{SMALL} --out out --state prices.csv", "prices.csv"),
    ],
)
def test_a_mistake_gets_one_plain_message(run, line, said):
    *notes, message = run(line, 2).err.splitlines()
    assert message.startswith("tickcast: ") and said in message and "Errno" not in message
    assert not notes and not Path("out/forecasts.csv").exists()


def test_a_state_that_does_not_fit_is_refused_and_the_results_stay(run):
    line = f"{SMALL} --out out --state state"
    run(f"{line} --until 2020-09-01")
    before = contents("out")
    assert "after --until" in run(f"{line} --until 2020-08-31", 2).err
    assert "seed was 0 and is now 1" in run(f"{line} --set seed=1", 2).err
    for path in Path("state/small").iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    assert "damaged" in run(line, 2).err
    assert contents("out") == before


def test_a_terminal_gets_a_progress_bar_and_a_pipe_does_not(run):
    assert run(f"{SMALL} --out out").err == ""
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "tickcast", *SMALL.split(), "--out", "out"]
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=theirs, env=os.environ | {"TERM": "xterm"}, check=True)
    assert b"Replaying" in os.read(ours, 10_000)
    os.close(ours)
    os.close(theirs)


def test_what_looks_wrong_in_the_data_is_told_and_recorded(run):
    faulty = prices(names=("a", "b", "unread"))
    faulty.iloc[200:] /= 4
    faulty.iloc[100, 1] = 0.0
    faulty.to_csv("prices.csv")
    notes = run(f"{SMALL} --target b --out out").err.splitlines()
    assert notes == json.loads(Path("out/run.json").read_text())["notes"]
    assert any("split" in note and "a (2020-10-07)" in note and "unread" not in note for note in notes)
    assert any("zero or less" in note for note in notes)


def test_odd_names_stay_text_in_a_csv(tmp_path):
    write_table(pd.DataFrame({"model": ["=1+1", 'a,"b"\nc'], "value": [-1.0, 2.0]}), tmp_path, "odd")
    assert read_table(tmp_path, "odd").to_dict("list") == {"model": ["'=1+1", 'a,"b"\nc'], "value": [-1.0, 2.0]}
