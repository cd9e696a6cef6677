"""The preset `index` on real panels."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import tickcast
from benchmarks.bench_index import replay
from tickcast.engine.models.checks import frames, published, sample_data
from tickcast.presets import preset_text


def test_beats_every_benchmark_on_the_sp500_from_2019_in_under_a_gigabyte(shared, tmp_path):
    data = shared / "data/equity/sp500_2010_2021_yahoo.csv.gz"
    _, peak_memory = replay(data, tmp_path, "--from", "2019-01-02")
    assert peak_memory < 1e9
    scores = pd.read_csv(tmp_path / "scores.csv", index_col="model")
    combined = scores.loc["combined"]
    benchmarks = scores[scores["role"] == "benchmark"]
    assert set(benchmarks.index) == {"white_noise", "garch_normal", "garch_t", "gjr_t", "fhs", "equal_pool"}
    assert scores.index[scores["role"] == "input"].tolist() == ["sv"]  # the best one, though it is not reported
    assert (scores["n"] == 629).all()
    assert combined["log_score"] >= -1.35
    assert combined["log_score"] > benchmarks["log_score"].max()
    assert combined["crps"] <= 0.645
    assert 0.04 <= combined["violations_05"] <= 0.06
    assert 0.005 <= combined["violations_01"] <= 0.016


def test_the_dirty_panel_has_a_finite_forecast_on_every_day_through_the_lehman_failure(shared):
    prices = pd.read_csv(shared / "data/equity/sp500_2000_2012_members2008.csv.gz", index_col=0, parse_dates=True)
    prices = prices["2006-12-01":"2009-03-31"]
    forecasts = tickcast.backtest("index", prices, target="SPX", start="2008-01-02").forecasts
    scored = forecasts[(forecasts["model"] == "combined") & forecasts["actual"].notna()]
    assert len(scored) == prices["SPX"]["2008-01-02":].count()
    assert np.isfinite(scored[["mean", "sd", "q01", "q99", "var_01", "es_01", "log_score", "crps"]].to_numpy()).all()
    assert scored["sd"].max() < 10.0


def test_the_papers_set_up_in_the_presets_comment_uses_the_stocks_alone():
    lines = preset_text("index").partition("instead:\n")[2].partition("\n\n")[0]
    config = {"preset": "index", "models": {"combined": tomllib.loads(re.sub(r"(?m)^# ", "", lines))}}
    prices = np.exp(np.nan_to_num(sample_data(300)).cumsum(axis=0) / 100)
    last = published(tickcast.create_pipeline(config, target="y").feed(frames(prices)))[-1]
    clusters = [f"stocks_{family}:{number}" for family in ("normal", "t") for number in (1, 2)]
    assert sum(last.diagnostics[f"weight/{name}"] for name in clusters) == pytest.approx(1.0)
    assert sum(last.diagnostics[f"size/{name}"] for name in clusters) == 16
    assert all(last.diagnostics[f"incompleteness/{name}"] > 0.0 for name in clusters)
