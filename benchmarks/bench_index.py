"""`tickcast replay index` on 509 stocks and 11 years, as a whole process with a warm compile cache. The baseline is
the stocks' refits alone in arch, each started from its fit of 21 days before. It is estimated from a random sample of
those refits, timed in this run."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Figure, shared_file
from tests.reference.arch_peer import peer_model
from tickcast.engine.experts.garch.settings import GarchSettings

TITLE = "The index replay"
SAMPLE = 60  # windows, each fitted with both distributions
# A process inherits its parent's peak memory, so a small one in between does the measuring.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def replay(data: Path, folder: Path, *options: str) -> tuple[float, float]:
    """The seconds that the command takes, and its peak memory in bytes."""
    arguments = ["replay", "index", str(data), "--target", "SPX", "--out", str(folder), "--device", "cpu", *options]
    command = [sys.executable, "-c", _MEASURE, sys.executable, "-m", "tickcast", *arguments]
    seconds, peak = map(float, subprocess.check_output(command).split())
    return seconds, peak * (1 if sys.platform == "darwin" else 1024)


def refits_in_arch(data: Path) -> tuple[int, float]:
    """How many refits the two banks make, and the seconds that arch would take over them."""
    rules, prices = GarchSettings(), pd.read_csv(data, index_col=0).drop(columns="SPX")
    stocks = [100 * np.diff(np.log(prices[name].dropna().to_numpy())) for name in prices]
    refits = [(stock, end) for stock in stocks for end in range(rules.minimum, len(stock), rules.refit_every)]
    seconds = []
    for chosen in np.random.default_rng(0).choice(len(refits), SAMPLE, replace=False):
        stock, end = refits[chosen]
        for distribution in ("normal", "t"):
            before, now = (
                peer_model(stock[:stop][-rules.window :], "garch", distribution)
                for stop in (end - rules.refit_every, end)
            )
            warm = before.fit(disp="off", show_warning=False).params.to_numpy()
            start = time.perf_counter()
            now.fit(disp="off", show_warning=False, starting_values=warm)
            seconds.append(time.perf_counter() - start)
    return 2 * len(refits), 2 * len(refits) * float(np.mean(seconds))


def run() -> list[Figure]:
    data = shared_file("data/equity/sp500_2010_2021_yahoo.csv.gz")
    with tempfile.TemporaryDirectory() as folder:
        replay(data, Path(folder, "compiling"), "--until", "2011-06-30")
        seconds, memory = replay(data, Path(folder, "whole"), "--from", "2019-01-02")
    count, peer = refits_in_arch(data)
    baseline, ratio = f"arch: {peer / 60:.0f} minutes for {count:,} refits", peer / seconds
    return [
        Figure("The whole replay, with its report", f"{seconds:.1f} s", "", "", "30 s", seconds <= 30.0),
        Figure(
            "Against the refits alone", f"{seconds:.1f} s", baseline, f"{ratio:.0f} times", "100 times", ratio >= 100
        ),
        Figure("Peak memory", f"{memory / 1e6:.0f} MB", "", "", "1 GB", memory < 1e9),
    ]
