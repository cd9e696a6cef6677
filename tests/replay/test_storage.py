import pickle
import tomllib
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import tickcast
from tests.replay.examples import CONFIG, prices
from tickcast.replay import outputs, tables
from tickcast.replay.storage import gathering, spool
from tickcast.replay.storage.rows import DIAGNOSTICS, FORECASTS, Rows
from tickcast.replay.storage.spool import Spool

TABLES = ("forecasts.csv", "scores.csv", "diagnostics.csv")


def written(backtest, folder):
    backtest.write_tables(folder)
    return [(folder / name).read_bytes() for name in TABLES]


def panel_backtest(target="*"):
    data = prices(90, "abcde")
    data.iloc[:30, 0] = np.nan  # it joins late, and sorts first
    return tickcast.backtest(tomllib.loads(CONFIG), data, target=target)


@pytest.fixture(scope="module")
def in_memory(tmp_path_factory):
    return written(panel_backtest(), tmp_path_factory.mktemp("whole"))


@pytest.fixture
def on_disk(monkeypatch):
    monkeypatch.setattr(spool, "MAX_HELD", 30_000)
    monkeypatch.setattr(spool, "PART_ROWS", 600)
    monkeypatch.setattr(gathering, "MAX_GATHERED", 20_000)
    monkeypatch.setattr(tables, "_MAX_TICKS", 7)
    monkeypatch.setattr(tables, "_MAX_JOINED", 4)


def test_tables_that_wait_on_disk_are_the_same(in_memory, on_disk, tmp_path):
    backtest = panel_backtest()
    assert written(pickle.loads(pickle.dumps(backtest)), tmp_path) == written(backtest, tmp_path) == in_memory
    pd.testing.assert_frame_equal(backtest.forecasts, outputs.read_table(tmp_path, "forecasts"), check_exact=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted([*TABLES, "latest.json", "run.json"])


def test_shards_merge_into_the_same_tables(in_memory, on_disk, tmp_path):
    whole = panel_backtest()

    def shards(layout, table):
        halves = table.groupby(table["pipeline"].isin(["small/b", "small/d"]))
        saved = (Spool.of(layout, [own]).save(tmp_path / f"{len(layout.times)}{half}") for half, own in halves)
        return [pickle.loads(pickle.dumps(one)) for one in saved]

    merged = shards(FORECASTS, whole.forecasts), shards(DIAGNOSTICS, whole.diagnostics)
    assert written(tickcast.Backtest.of(*merged, whole.record), tmp_path / "out") == in_memory


def test_memory_does_not_grow_with_the_table(on_disk):
    labels, table = [(f"p{place}", "m", 1, "x") for place in range(50)], Spool(DIAGNOSTICS)
    numbers = np.arange(5000) % 50
    tracemalloc.start()
    for batch in range(40):
        times = 5000 * batch + np.arange(5000)[:, None]
        table.add(Rows.sort(DIAGNOSTICS, ("value",), labels, numbers, times, times / 2))
    total = sum(part.values.sum() for part in table.parts())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == np.arange(200_000).sum() / 2
    assert peak < 200_000 * 16 / 4


@pytest.mark.parametrize("file_format", ["csv", "parquet"])
def test_every_bit_and_every_name_reads_back(tmp_path, file_format):
    values = np.random.default_rng(0).integers(0, 2**64, (20_000, 2), np.uint64).view(float)
    values[:4] = [[np.inf, np.nan], [np.nan, -np.inf], [-0.0, 5e-324], [1.0, 1e22]]
    values[np.isnan(values)] = values[-1] = np.nan
    times = pd.date_range("2020-01-01", periods=len(values), freq="1500ms", unit="us")
    key = {"pipeline": 'p/100%b,"é"\nn', "model": "m", "horizon": -1, "origin": times}
    table = pd.DataFrame(key | {"outcome_time": times.normalize().where(values[:, 0] > 0)})
    table[["a", "b"]] = values
    whole = Spool.of(FORECASTS, [table])
    with outputs.table_writer(whole, tmp_path, "forecasts", file_format) as write:
        write(next(whole.parts()))
    pd.testing.assert_frame_equal(outputs.read_table(tmp_path, "forecasts"), table, check_exact=True)


def test_a_backtest_runs_no_test_until_its_scores_are_read(monkeypatch):
    monkeypatch.setattr("tickcast.replay.assessment.score_rows", None)
    backtest = panel_backtest("b")
    assert len(backtest.forecasts) and len(backtest.diagnostics)
    with pytest.raises(TypeError):
        len(backtest.scores)
