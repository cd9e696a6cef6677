# ruff: noqa: F811
"""Shards give the results of the whole: in the engine, in a replay and live."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.replay.examples import run  # noqa: F401
from tests.support.live import Rig, config_of, days, expected, values_in
from tickcast import executors
from tickcast.config import load_config
from tickcast.connectors.messages.wire import unpack
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.models.checks import frames
from tickcast.engine.pipeline import Pipeline
from tickcast.engine.shards import split
from tickcast.live.audit import JournalReplay
from tickcast.live.runner import Runner
from tickcast.replay.driver import ReplayWindow
from tickcast.state.checkpoint import Checkpoint

NAMES = ["a", "b", "c", "d", "e", "vix"]
SHARED_PREDICTOR = {"models": {"combined": {"kind": "dma", "optional": ["vix | mean(5)"], "warm_up": 5}}}


def prices(count=300):
    """Series that start late, pause and end early, so that a shard's own targets would give it other ticks."""
    values = 100 * np.exp(0.01 * np.random.default_rng(0).standard_t(5, (count, len(NAMES))).cumsum(axis=0))
    values[:9, 3], values[:17, 4], values[-20:, 1], values[30:33, 2:5] = (np.nan,) * 4
    return values


def numbers(results):
    return {
        (kind, one.pipeline, one.model, one.horizon, one.origin): repr(figures)
        for result in results
        for kind, one, figures in (
            *(("forecast", one, (one.summary_values(), one.diagnostics)) for one in result.forecasts),
            *(("score", one.forecast, (one.actual, one.log_score)) for one in result.scores),
        )
    }


@pytest.mark.parametrize(
    ("source", "target", "settings", "count"),
    [
        ("returns", "*", {"horizons": [1, 3], "cumulative": True}, 300),
        (SHARED_PREDICTOR, NAMES[:5], {"clock.kind": "bars"}, 60),
        (SHARED_PREDICTOR, "*", {}, 60),
        (SHARED_PREDICTOR, NAMES[:5], {}, 60),
    ],
)
def test_any_number_of_shards_gives_the_bits_of_the_whole(source, target, settings, count):
    events = frames(prices(count), NAMES)
    whole = numbers(Pipeline(load_config(source, target, settings).pipelines[0]).feed(events))
    for shards in (2, 7) if count < 100 else (3,):
        parts = []
        for config in split(load_config(source, target, settings | {"shards": shards}).pipelines[0]):
            results = (pipeline := Pipeline(config)).feed(events[:-30])
            parts.append(numbers(results + Checkpoint.of(pipeline).resume(config).feed(events[-30:])))
        assert sum(map(len, parts)) == len(whole) > max(map(len, parts))
        assert {key: value for part in parts for key, value in part.items()} == whole


@pytest.mark.parametrize(
    ("preset", "settings", "named"),
    [("index", {"models.combined.joint": True}, "models.combined.joint ties"), ("gdp", {}, "clock.kind = release")],
)
def test_a_config_that_ties_its_targets_is_refused(preset, settings, named):
    with pytest.raises(TickcastError, match=named):
        split(load_config(preset, ["a", "b"], settings | {"shards": 2}).pipelines[0])


LINE = "replay small.toml panel.csv --target *"


def write_panel(values):
    pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=len(values), name="date"), NAMES).to_csv("panel.csv")


def tables(folder):
    return [Path(folder, name).read_bytes() for name in ("forecasts.csv", "scores.csv", "diagnostics.csv")]


def test_a_sharded_replay_resumes_and_redoes_to_the_tables_of_the_whole(run, monkeypatch):
    monkeypatch.setattr(executors, "process_pool", lambda _: ThreadPoolExecutor(1))
    nightly, values = f"{LINE} --out out --state state --redo", prices(90)
    write_panel(values)
    for until in ("2020-02-20", "2020-03-20"):
        run(f"{nightly} --set shards=3 --until {until}")
    values[45, 0] *= 1.1
    write_panel(values)
    assert run(f"{nightly} --set shards=3").err.count("Redoing") == 1
    run(f"{LINE} --out whole")
    assert tables("out") == tables("whole")
    ours, whole = (json.loads(Path(folder, "run.json").read_text())["pipelines"] for folder in ("out", "whole"))
    assert ours == {name: own | {"config": own["config"] | {"shards": 3}} for name, own in whole.items()}
    assert not list(Path("out").glob(".shards*"))
    for other in (1, 2, 4):
        assert f"shards was 3 and is now {other}" in run(f"{nightly} --set shards={other}", 2).err
    shutil.rmtree(next(Path("state").glob("*.shard-2")))
    assert "lacks the shard" in run(f"{nightly} --set shards=3", 2).err


def test_shards_run_on_processes(run):
    write_panel(prices(60))
    run(f"{LINE} --out out --set shards=2 --workers 1", report=True)
    run(f"{LINE} --out whole")
    assert tables("out") == tables("whole")


def step_all(rig, shards):
    rig.log.create(rig.topics.to_create([shard.name for shard in shards]))
    for shard in shards:
        rig.runner = Runner(rig.services, shard)
        rig.run()
        rig.runner.finish()


def test_live_shards_publish_what_the_whole_would_once_and_an_audit_joins_them(tmp_path):
    config, events = config_of(target="*", shards=3), days(30, NAMES)
    rig = Rig(tmp_path, config)
    for part in (events[:15], events[15:]):
        rig.send(part)
        step_all(rig, split(config))
    for topic, messages in expected(config, events).items():
        by_target = {"key": lambda raw: unpack(raw)["pipeline"]}
        assert sorted(values_in(rig.log, topic), **by_target) == sorted(messages, **by_target)
    audit = JournalReplay(rig.services, [config], ReplayWindow()).run()
    assert list(audit.record["pipelines"]) == ["p"]
    assert len(audit.forecasts) == len(values_in(rig.log, rig.topics.forecasts))
    with pytest.raises(TickcastError, match="shards was 3 and is now 4"):
        step_all(rig, split(config_of(target="*", shards=4))[3:])
