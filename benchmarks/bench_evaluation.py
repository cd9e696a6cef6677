"""What the tests and the report add to a replay, and the model confidence set beside arch's."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from arch.bootstrap import MCS

import tickcast
from benchmarks.measure import Figure, best_seconds, shared_file
from tickcast.replay.evaluation import model_confidence_set
from tickcast.replay.report.writer import write_report

TITLE = "Evaluation and the report"


def run() -> list[Figure]:
    return [_confidence_set(), *_report()]


def _confidence_set() -> Figure:
    losses = np.random.default_rng(0).normal(np.linspace(0.0, 0.1, 6), 1.0, (5000, 6))
    ours = best_seconds(lambda: model_confidence_set(losses))
    peer = best_seconds(lambda: MCS(losses, 0.1, 1000, method="R", bootstrap="circular", seed=0).compute(), 2)
    work = "Model confidence set: 5,000 days, 6 models, 1,000 draws"
    return Figure(work, f"{1e3 * ours:.1f} ms", f"arch: {1e3 * peer:.0f} ms", f"{peer / ours:.0f} times faster")


def _report() -> list[Figure]:
    data = pd.read_csv(shared_file("data/volatility/spx_rv_predictors.csv"), index_col=0, parse_dates=True)
    tickcast.backtest("volatility", data[:100], target="rv5")  # compiles
    start = time.perf_counter()
    backtest = tickcast.backtest("volatility", data, target="rv5")
    whole = time.perf_counter() - start
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "report.html"
        forecasts, diagnostics = [backtest.forecasts], [backtest.diagnostics]
        seconds = best_seconds(
            lambda: write_report(tickcast.Backtest.of(forecasts, diagnostics, backtest.record).assessment, path), 2
        )
        size = path.stat().st_size / 1e6
    work = "Tests and report of `volatility`: 21 years, 4 horizons"
    return [
        Figure(work, f"{seconds:.2f} s", f"the replay: {whole:.1f} s", f"{seconds / whole:.0%} of it"),
        Figure("The size of that report", f"{size:.1f} MB", target="under 10 MB", met=size < 10),
    ]
