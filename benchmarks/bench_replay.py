"""The `returns` preset on the S&P 500, with four other models scored beside the published one, and how long the
commands take to start with a warm compile cache."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import tickcast
from benchmarks.measure import Figure, best_seconds, shared_file

TITLE = "A small pipeline, and start-up"
_FIRST_FORECAST = """
import tickcast
pipeline = tickcast.create_pipeline("returns", target="p")
ticks = pipeline.feed(tickcast.Observation("p", day * 86_400_000_000, 100 + day % 7) for day in range(70))
print(next(one for one in ticks[-1].forecasts if one.model == "combined").summary())
"""
_ARCH_FORECAST = """
import sys
import numpy as np, pandas as pd
from arch import arch_model
returns = 100 * np.log(pd.read_csv(sys.argv[1], index_col=0).iloc[:, 0]).diff().dropna()
print(arch_model(returns, dist="t").fit(disp="off").forecast().variance)
"""
_TEN_YEARS = 2520


def _process_seconds(*arguments: str) -> float:
    return best_seconds(lambda: subprocess.run([sys.executable, *arguments], capture_output=True, check=True), 3)


def run() -> list[Figure]:
    from arch import arch_model

    prices = pd.read_csv(shared_file("data/volatility/spx_rv_predictors.csv"), index_col=0, parse_dates=True)[
        "spx_close"
    ]
    rate = prices.count() / best_seconds(lambda: tickcast.backtest("returns", prices), 3)
    returns = 100 * prices.dropna().pct_change()[-1250:]
    peer, start = arch_model(returns, dist="t"), time.perf_counter()
    fitted = peer.fit(disp="off")
    for _ in range(21):
        peer.fix(fitted.params).forecast(horizon=1)
    peer_rate = 21 / (time.perf_counter() - start)
    bare = _process_seconds("-c", "pass")
    usage, first = _process_seconds("-m", "tickcast", "--help"), _process_seconds("-c", _FIRST_FORECAST)
    with tempfile.TemporaryDirectory() as folder:
        prices.dropna()[-_TEN_YEARS:].to_csv(file := str(Path(folder, "prices.csv")))
        answer = _process_seconds("-m", "tickcast", "forecast", "returns", file)
        peer_answer = _process_seconds("-c", _ARCH_FORECAST, file)
    return [
        Figure(
            "A backtest, tables and tests included",
            f"{rate:,.0f} ticks a second",
            f"one t-GARCH in arch, refitted monthly: {peer_rate:,.0f}",
            f"{rate / peer_rate:.1f} times",
            "2,000 ticks a second",
            rate >= 2000,
        ),
        Figure("`tickcast --help`", f"{usage:.2f} s", f"Python alone: {bare:.2f} s", "", "0.3 s", usage <= 0.3),
        Figure("From a new process to its first forecast", f"{first:.2f} s", "", "", "3 s", first <= 3),
        Figure(
            "`tickcast forecast returns` on ten years of prices, backtest included",
            f"{answer:.2f} s",
            f"one fit and forecast in arch, with no backtest: {peer_answer:.2f} s",
            "",
            "2 s",
            answer <= 2,
        ),
    ]
