"""A grid of settings, replayed in parallel. A finished run is kept, so a sweep that is started again goes on."""

import hashlib
import itertools
import json
import math
import os
import re
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor, as_completed
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from tickcast.backtesting import ReplayJob
from tickcast.config import ConfigSource, load_config
from tickcast.connectors.files.data import DataLike, Inputs, inputs_of, open_data, times_of_rows
from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.positions.reader import PositionsLike, read_positions
from tickcast.connectors.files.source import DataSource
from tickcast.data_warnings import warn_caller
from tickcast.devices import choose_device, one_device
from tickcast.engine.base.device import CPU
from tickcast.engine.base.errors import TickcastError, require_type
from tickcast.engine.base.times import TimeLike
from tickcast.engine.config import PipelineConfig
from tickcast.executors import Track, core_count, default_workers, process_pool
from tickcast.replay import outputs
from tickcast.replay.comparison import Comparison, compare
from tickcast.replay.driver import ReplayWindow
from tickcast.state.store import CheckpointStore

MAX_RUNS = 1000
_WORKER_DIED = (
    "a worker died. If memory ran out, use fewer workers. A script must call sweep under `if __name__ == '__main__':`."
)


@dataclass(frozen=True)
class _Task:
    """All that a worker needs. It reads the data and writes the results itself."""

    configs: list[dict[str, Any]]
    data: DataLike
    reading: ReadOptions
    window: ReplayWindow
    device: str
    positions: "PositionsLike | None" = None

    def __call__(self, folder: Path, file_format: str) -> None:
        configs = [PipelineConfig.parse(table) for table in self.configs]
        source, device = open_data(self.data, self.reading), choose_device(self.device, configs)
        job = ReplayJob(configs, source, self.window, device, positions=self.positions)
        backtest = job.run()
        if backtest.scores.empty:
            raise TickcastError(job.why_nothing_was_scored())
        backtest.write_tables(folder, file_format)


@dataclass(frozen=True)
class _Run:
    name: str
    point: dict[str, Any]
    folder: Path
    task: _Task


class Sweep:
    """Checks every point of the grid when it is built. `pending` are the runs that `out` does not hold yet.

    All run on the one `device`, so that no comparison rests on the rounding of two.
    """

    def __init__(
        self,
        config: ConfigSource,
        data: DataLike,
        grid: Mapping[str, Sequence[Any]],
        out: str | os.PathLike[str],
        target: str | Sequence[str] | None,
        window: ReplayWindow,
        settings: Mapping[str, Any],
        device: str,
        positions: "PositionsLike | None" = None,
    ) -> None:
        self.out, self.runs, self.notes = Path(out), list[_Run](), list[str]()
        sources: dict[str, DataSource] = {}
        inputs = _rereadable(data)
        digests, checked = inputs.digests(), []
        if isinstance(positions, str | os.PathLike):
            positions = Path(positions).absolute()  # whose fingerprint is in each run's record
        elif positions is not None:
            digests = [*digests, hashlib.sha256(repr(read_positions(positions, ReadOptions())).encode()).hexdigest()]
        for name, point in _points(grid).items():
            try:
                loaded = load_config(config, target, {**settings, **point})
                if (reading := loaded.data.model_dump_json()) not in sources:
                    sources[reading] = open_data(inputs, loaded.data)
                job = ReplayJob(loaded.pipelines, sources[reading], window, CPU, positions=positions)
            except TickcastError as error:
                raise TickcastError(f"With {name}: {error}") from None
            configs = [pipeline.config for pipeline in job.pipelines]
            checked.append((name, point, _folder_name(name, job, digests), configs, loaded.data))
            self.notes += [note for note in (*job.source.notes, *job.notes) if note not in self.notes]
        every = [config for *_, configs, _ in checked for config in configs]
        store = CheckpointStore(self.out / "runs")
        self.device = one_device(device, every, job.source.series, store, min(core_count(), len(checked)))
        for name, point, folder, configs, options in checked:
            tables = [config.model_dump(exclude_unset=True) for config in configs]
            path = self.out / "runs" / (folder if self.device == CPU.name else f"{folder}-{self.device}")
            self.runs.append(_Run(name, point, path, _Task(tables, inputs, options, window, self.device, positions)))
        outputs.make_folder(self.out)
        self.pending = [run for run in self.runs if not (run.folder / outputs.RUN_RECORD).is_file()]

    def run(self, executor: Executor, file_format: str = "csv", track: Track = lambda runs, _: runs) -> None:
        """A run that fails does not stop the others. Its error is raised at the end."""
        running = {executor.submit(run.task, run.folder.absolute(), file_format): run for run in self.pending}
        failures: list[tuple[str, BaseException]] = []
        try:
            for future in track(as_completed(running), len(running)):
                if error := future.exception():
                    failures.append((running[future].name, error))
        finally:
            for future in running:
                future.cancel()
        if failures:
            name, error = failures[0]
            if not isinstance(error, TickcastError | OSError | BrokenExecutor):
                raise error
            cause = _WORKER_DIED if isinstance(error, BrokenExecutor) else error
            raise TickcastError(
                f"{len(failures)} of {len(self.runs)} runs failed, and the rest are kept. With {name}: {cause}"
            )

    def summarise(self) -> Comparison:
        """Writes and returns the comparison of all runs, with columns for their settings and folders."""
        comparison = compare({run.name: run.folder for run in self.runs})
        by_name = {run.name: {**run.point, "folder": run.folder.relative_to(self.out).as_posix()} for run in self.runs}
        # In a run of several pipelines with one target, the pipeline's name follows the run's.
        rows = [by_name.get(name) or by_name[name.rpartition("/")[0]] for name in comparison.scores["model"]]
        settings = pd.DataFrame(rows).map(
            lambda value: _text(value) if isinstance(value, list | tuple | dict) else value
        )
        comparison = replace(comparison, scores=comparison.scores.join(settings))
        comparison.write(self.out)
        return comparison


def sweep(
    config: ConfigSource,
    data: DataLike,
    grid: Mapping[str, Sequence[Any]],
    out: str | os.PathLike[str],
    *,
    target: str | Sequence[str] | None = None,
    positions: "PositionsLike | None" = None,
    start: TimeLike | None = None,
    until: TimeLike | None = None,
    settings: Mapping[str, Any] | None = None,
    device: str = "auto",
    executor: Executor | None = None,
) -> Comparison:
    """Replays every combination of a grid of settings in parallel, as `tickcast sweep` does, and compares the runs.

    The best of many runs looks better on the dates that chose it than it will on new ones. Sweep `until` a date, and
    judge the winner on what follows.

    Parameters
    ----------
    config : str, path or dict
        A preset's name, a TOML file, or a dict with the same keys.
    data : DataFrame, Series, array, path, or a list or dict of those
        A pandas or Polars table, wide or long, with its times as the index or a column; or files. In data without
        times, row n is dated n days after 1970-01-01.
    grid : dict
        From each dotted key to a list of its values. It makes from 2 to 1,000 runs.
    out : path
        The folder for the comparison and for each run's tables. A run that it already holds is not made again.
    target : str or list of str, optional
        The series to forecast, or "*" for all. By default, the config's, or else the one that the data suggests.
    positions : DataFrame, path or dict, optional
        For the preset `book`, as for `backtest`.
    start : str, date or datetime, optional
        The first outcome to score. The models still learn from all that comes before.
    until : str, date or datetime, optional
        The last data to read. A date takes in that whole day.
    settings : dict, optional
        Changes to the config, by dotted key: `{"horizons": [1, 10], "clock.period": "1w"}`.
    device : {"auto", "cpu", "cuda"}, default "auto"
        "auto" takes a GPU if there is one and the job is large enough to gain from it.
    executor : concurrent.futures.Executor, optional
        By default each core gets a process, so a script must make the call under `if __name__ == "__main__":`.

    Returns
    -------
    Comparison
        The first run is the reference, and `scores` has a column for each key of the grid.

    Examples
    --------
    >>> import numpy as np, pandas as pd, tickcast
    >>> returns = np.random.default_rng(0).normal(0.0, 0.01, 100)
    >>> prices = pd.Series(100 * np.exp(returns.cumsum()), pd.bdate_range("2024-01-01", periods=100), name="ACME")
    >>> config = {"transform": "log_return", "models": {"combined": {"kind": "ewma"}}}
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> with ThreadPoolExecutor(1) as executor:
    ...     runs = tickcast.sweep(config, prices, {"models.combined.decay": [0.9, 0.97]}, "tuning", executor=executor)
    >>> runs.scores["model"].tolist()
    ['decay=0.9', 'decay=0.97']
    """
    require_type(grid, Mapping, "grid", "a dict from dotted keys to lists of values")
    require_type(out, str | os.PathLike, "out", "a folder's path")
    require_type(settings, Mapping | None, "settings", "a dict from dotted keys to values")
    if executor is not None and not hasattr(executor, "submit"):
        raise TickcastError("executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor(4).")
    data = _rereadable(data)
    if data.frames and (start is not None or until is not None):
        start, until = times_of_rows(open_data(data, load_config(config, target, settings).data), start, until)
    plan = Sweep(config, data, grid, out, target, ReplayWindow.between(start, until), settings or {}, device, positions)
    warn_caller(plan.notes)
    with nullcontext(executor) if executor else process_pool(default_workers(plan.device)) as pool:
        plan.run(pool)
    return plan.summarise()


def _points(grid: Mapping[str, Sequence[Any]]) -> dict[str, dict[str, Any]]:
    """Every combination, by a name such as `alpha=0.99 dof=8`."""
    for key, values in grid.items():
        if isinstance(values, str) or not isinstance(values, Collection) or not len(values):
            raise TickcastError(f"The grid's '{key}' needs a list of values.")
    if (count := math.prod(map(len, grid.values()))) > MAX_RUNS:
        raise TickcastError(f"The grid has {count:,} points, and the limit is {MAX_RUNS:,}. Split it.")
    short = [key.rpartition(".")[2] for key in grid]
    labels = short if len(set(short)) == len(short) else list(grid)
    plain = [[getattr(value, "tolist", lambda own=value: own)() for value in values] for values in grid.values()]
    points = {
        " ".join(f"{label}={_text(value)}" for label, value in zip(labels, values, strict=True)): dict(
            zip(grid, values, strict=True)
        )
        for values in itertools.product(*plain)
    }
    if len(points) < 2:
        raise TickcastError("A sweep needs at least two points, such as --grid seed=1,2. For one, use replay.")
    return points


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))


def _rereadable(data: DataLike) -> Inputs:
    """Absolute paths, since a worker may start in another folder."""
    inputs = inputs_of(data)
    if "-" in inputs.paths:
        raise TickcastError("A sweep reads its data once for each run, so it cannot take standard input. Name a file.")
    return replace(inputs, paths=tuple(os.path.abspath(one) if os.path.exists(one) else one for one in inputs.paths))


def _folder_name(name: str, job: ReplayJob, frame_digests: list[str]) -> str:
    """It ends with a digest of all that decides the results, so that no stale run is ever taken for a finished one."""
    record = job.record()
    contents = sorted(record.pop("data").values()) + frame_digests
    del record["warnings"]  # like the notes, they hold paths
    digest = hashlib.sha256(json.dumps([record | {"notes": []}, contents], sort_keys=True).encode()).hexdigest()
    return f"{re.sub(r'[^A-Za-z0-9.=-]+', '_', name)[:80]}-{digest[:10]}"
