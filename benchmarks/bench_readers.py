"""Reading files: against pandas on the 500-stock panel, and at ten times its size."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from benchmarks.measure import Figure, best_seconds, shared_file
from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.source import open_files

TITLE = "Reading files"
PANEL = "data/equity/sp500_2010_2021_yahoo.csv.gz"
TIMES = 10

# In a process of its own, so that the peak is the reading's alone.
_CHILD = """
import sys, time
from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.source import open_files
start = time.process_time()
sum(1 for _ in open_files(sys.argv[1:], ReadOptions()).events())
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(time.process_time() - start, int(peak.split()[1]) / 1024)
"""


def run() -> list[Figure]:
    path = shared_file(PANEL)
    ours = best_seconds(lambda: sum(1 for _ in open_files([str(path)], ReadOptions()).events()), 2)
    theirs = best_seconds(lambda: pd.read_csv(path, index_col=0, parse_dates=True), 2)
    figures = [
        Figure(
            "The 500-stock panel, from gzip to checked events",
            f"{ours:.2f} s",
            f"pandas.read_csv, which only parses: {theirs:.2f} s",
            f"{ours / theirs:.1f} times its time",
        )
    ]
    if sys.platform == "linux":
        panel = pd.read_csv(path, index_col=0)
        with tempfile.TemporaryDirectory() as folder:
            scratch = Path(folder) / "panel.csv"
            figures += [_growth(panel, scratch, is_long=False), _growth(panel.iloc[:, :150], scratch, is_long=True)]
    return figures


def _growth(panel: pd.DataFrame, path: Path, is_long: bool) -> Figure:
    (seconds, peak), (more_seconds, more_peak) = (_read(_write(panel, copies, path, is_long)) for copies in (1, TIMES))
    return Figure(
        f"{TIMES * panel.shape[1]:,} series of {len(panel):,} days, {'long and by ticker' if is_long else 'wide'}",
        f"{more_seconds:.1f} s, {more_peak:.0f} MB",
        f"a tenth of them: {seconds:.1f} s, {peak:.0f} MB",
        f"{more_seconds / seconds:.1f} times the time, {more_peak / peak:.1f} times the memory",
        "at most 13 and 1.5 times",
        more_seconds <= 13 * seconds and more_peak <= 1.5 * peak,
    )


def _write(panel: pd.DataFrame, copies: int, path: Path, is_long: bool) -> Path:
    dates = pa.array(panel.index)
    columns = {f"{name}{copy}": panel[name].to_numpy() for copy in range(copies) for name in panel}
    if is_long:
        tables = (
            pa.table({"date": dates, "symbol": np.full(len(dates), name), "close": pa.array(values, from_pandas=True)})
            for name, values in columns.items()
        )
    else:
        arrays = {name: pa.array(values, from_pandas=True) for name, values in columns.items()}
        tables = (table for table in [pa.table({"date": dates, **arrays})])
    first = next(tables)
    with arrow_csv.CSVWriter(path, first.schema) as writer:
        writer.write(first)
        for table in tables:
            writer.write(table)
    return path


def _read(path: Path) -> tuple[float, float]:
    """Seconds of processor time, and the peak of resident memory in MB."""
    done = subprocess.run([sys.executable, "-c", _CHILD, path], capture_output=True, text=True, check=True)
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak
