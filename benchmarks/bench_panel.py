"""`tickcast replay returns` on a panel of stocks as a whole process, with its CSV tables and its report, and the most
memory that the process held. Release 0.2 takes the same time for each target, so it is timed on 45 of the stocks and
scaled up, its start-up counted once. The whole panel is the 2010-2021 file as it is."""

import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.measure import Figure, shared_file
from benchmarks.released import run_script

TITLE = "A whole replay of many targets"
STOCKS, DAYS, RELEASED_STOCKS = 450, 1000, 45
_REPLAY = """
import time
start = time.perf_counter()
import json, os, resource, sys
from tickcast.cli import main

sys.argv = ["tickcast", "replay", "returns", *sys.argv[1:], "--target", "*", "--device", "cpu"]
os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # the notes on the data
try:
    main()
except SystemExit as end:
    assert not end.code
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
print(json.dumps([time.perf_counter() - start, peak]))
"""


def seconds_and_megabytes(prices: pd.DataFrame, *options: str, released: bool = False) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        prices.to_csv(data := Path(folder, "prices.csv"))
        return list(run_script(_REPLAY, data, "--out", Path(folder, "out"), *options, released=released))


def run() -> list[Figure]:
    panel = pd.read_csv(shared_file("data/equity/sp500_2010_2021_yahoo.csv.gz"), index_col=0)
    stocks = panel[:DAYS].dropna(axis=1).iloc[:, :STOCKS]
    for released in (True, False):  # compiles
        seconds_and_megabytes(stocks.iloc[:300, :7], released=released)
    few, many = (seconds_and_megabytes(stocks.iloc[:, :count], released=True)[0] for count in (7, RELEASED_STOCKS))
    before = few + (many - few) * (stocks.shape[1] - 7) / (RELEASED_STOCKS - 7)
    figures = []
    for models, options in (("the models of release 0.2", ["--set", "defaults=0.2"]), ("today's preset", [])):
        ours, _ = seconds_and_megabytes(stocks, *options)
        work, ratio = f"{stocks.shape[1]} stocks for {DAYS:,} days, with {models}", before / ours
        figures.append(
            Figure(work, f"{ours:.1f} s", f"release 0.2: {before:.0f} s", f"{ratio:.1f} times", "10 times", ratio >= 10)
        )
    seconds, peak = seconds_and_megabytes(panel)
    work = f"Peak memory for the whole panel: {panel.shape[1]} series, {len(panel):,} days"
    return [*figures, Figure(work, f"{peak:,.0f} MB", "", f"in {seconds:.0f} s", "under 1 GB", peak < 1000)]
