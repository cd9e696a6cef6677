# ruff: noqa: F811
import shutil
import socket
import tomllib
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import LocalCluster

from tests.replay.examples import CONFIG, prices, run  # noqa: F401
from tickcast.commands.sweep import parse_grid
from tickcast.engine.base.errors import TickcastError
from tickcast.executors import dask_pool
from tickcast.replay.comparison import compare
from tickcast.sweeping import sweep

REPLAY = "replay small.toml prices.csv"
SWEEP = "sweep small.toml prices.csv --target a --grid models.early.warm_up=5,20 --grid cumulative=false --workers 1"
GRID = {"models.early.warm_up": np.array([5, 10, 20])}


class InTurn(Executor):
    """Runs each task at once, and is interrupted after `most` of them."""

    def __init__(self, most=100):
        self.most, self.done = most, 0

    def submit(self, task, *arguments):
        if self.done == self.most:
            raise KeyboardInterrupt
        self.done += 1
        future = Future()
        future.set_result(task(*arguments))
        return future


def small_sweep(out, executor, grid=GRID, seed=0):
    return sweep(tomllib.loads(CONFIG), prices(seed=seed), grid, out, target="a", executor=executor)


def test_runs_are_compared_on_their_common_dates(run):
    run(f"{REPLAY} --target a --out one --until 2020-10-30")
    run(f"{REPLAY} --target a --out two --from 2020-06-01 --format parquet --set horizons=[1] --set name=x")
    printed = run("compare one two --out both")
    assert "left out" in printed.err and Path("both/comparison.html").is_file()
    scores = pd.read_csv("both/comparison.csv")
    own = pd.read_csv("one/forecasts.csv").query("model == 'combined' and horizon == 1")
    wanted = own[own["outcome_time"] >= "2020-06-01"]["log_score"]
    assert scores[["pipeline", "model", "horizon", "n"]].values.tolist() == [
        ["a", name, 1, 110] for name in ("one", "two")
    ]
    assert scores["log_score"].tolist() == pytest.approx([wanted.mean()] * 2)
    assert "the losses are tied" in scores["not_defined"][1]
    assert set(compare(["one", "two"], start="2020-10-01").scores["n"]) == {22}


def test_targets_are_matched_by_name(run):
    run(f"{REPLAY} --target * --out every")
    run(f"{REPLAY} --target b --out single")
    scores = compare(["every", "single"]).scores
    assert set(scores["pipeline"]) == {"b"} and len(scores) == 4


def test_runs_that_cannot_be_compared_are_refused(run):
    run(f"{REPLAY} --target a --out a --until 2020-06-01")
    run(f"{REPLAY} --target b --out b")
    run(f"{REPLAY} --target a --out later --from 2020-07-01")
    for line, said in {
        "a b": "forecast different things",
        "a later": "no forecast in common",
        "a": "at least two",
        "a ./a": "named twice",
        "a absent": "holds no forecasts.csv",
        "a b --from 2030-01-01": "between those dates",
    }.items():
        assert said in run(f"compare {line}", 2).err


def test_a_sweep_gives_what_replays_do_and_goes_on_where_it_stopped(run):
    assert "2 of 2 runs" in run(f"{SWEEP} --out sweep").err
    table = pd.read_csv("sweep/comparison.csv")
    folder = Path("sweep", table[table["models.early.warm_up"] == 20]["folder"].iloc[0])
    run(f"{REPLAY} --target a --out alone --set models.early.warm_up=20")
    assert (folder / "forecasts.csv").read_bytes() == Path("alone/forecasts.csv").read_bytes()
    assert "0 of 2 runs" in run(f"{SWEEP} --out sweep").err
    shutil.rmtree(folder)
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, **loopback) as cluster:
        assert "1 of 2 runs" in run(f"{SWEEP} --out sweep --dask {cluster.scheduler_address}").err
    pd.testing.assert_frame_equal(pd.read_csv("sweep/comparison.csv"), table, check_exact=True)


def test_an_interrupted_sweep_repeats_nothing_and_reuses_nothing_stale(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        small_sweep(tmp_path, InTurn(most=2))
    resumed = small_sweep(tmp_path, executor := InTurn())
    assert executor.done == 1
    with ThreadPoolExecutor(2) as threads:
        pd.testing.assert_frame_equal(resumed.scores, small_sweep(tmp_path / "unbroken", threads).scores)
    small_sweep(tmp_path, executor := InTurn(), seed=1)
    assert executor.done == 3


def test_a_failed_run_is_named_and_the_others_are_kept(tmp_path):
    grid = {"models.early.warm_up": [5, 999], "models.late.warm_up": [999]}
    with ThreadPoolExecutor(1) as threads, pytest.raises(TickcastError, match=r"1 of 2 runs failed.*=999.*too few"):
        small_sweep(tmp_path, threads, grid)
    assert len(list(tmp_path.glob("runs/*/run.json"))) == 1


def test_a_scheduler_that_does_not_answer_is_named(run, monkeypatch):
    monkeypatch.setattr("tickcast.executors._CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert "No Dask scheduler answers" in run(f"{SWEEP} --out out --dask 127.0.0.1:{deaf.getsockname()[1]}", 2).err


def listeners():
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    return {one.laddr for process in family for one in process.net_connections() if one.status == "LISTEN"}


def test_a_local_dask_cluster_listens_on_loopback_alone():
    before = listeners()  # other tests' broker, say
    with dask_pool("local", 1) as executor:
        assert executor.submit(abs, -1).result() == 1
        hosts = {address.ip for address in listeners() - before}
    assert hosts == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--grid seed", "KEY=A,B"),
        ("--grid seed=1", "at least two points"),
        ("--grid sead=1,2", "Did you mean 'seed'?"),
        ("--grid models.early.warm_up=5,1", "With warm_up=1"),
        (" ".join(f"--grid {key}=1,2,3,4,5,6" for key in "abcd"), "1,296 points"),
    ],
)
def test_a_mistake_in_a_grid_shows_before_any_work(run, options, said):
    assert said in run(f"sweep small.toml prices.csv --target a --out out {options}", 2).err
    assert not Path("out").exists()


def test_grid_values_are_read_as_set_reads_them():
    axes = ["a=0.9,1", "b=[1],[1,5]", "c=normal,t", "d=5m,1", 'e="x,y",true']
    wanted = {"a": [0.9, 1], "b": [[1], [1, 5]], "c": ["normal", "t"], "d": ["5m", 1], "e": ["x,y", True]}
    assert parse_grid(axes) == wanted
