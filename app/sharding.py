"""A replay whose shards run on processes or Dask, and whose results are merged into those of one replay."""

import os
import tempfile
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Executor, as_completed
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from tickcast.backtesting import ReplayJob
from tickcast.connectors.files.data import Inputs, inputs_of, open_data
from tickcast.connectors.files.options import ReadOptions
from tickcast.devices import choose_device, one_device
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.config import PipelineConfig
from tickcast.executors import Track, core_count, default_workers
from tickcast.records import merged_record
from tickcast.replay.driver import Backtest, ReplayWindow
from tickcast.replay.storage.rows import DIAGNOSTICS, FORECASTS
from tickcast.replay.storage.spool import Spool
from tickcast.state.format import decode, encode
from tickcast.state.store import CheckpointStore


@dataclass(frozen=True)
class _Outcome:
    """What a worker sends back. The tables and the checkpoint stay in files."""

    forecasts: Spool
    diagnostics: Spool
    record: dict[str, Any]
    is_stale: bool
    why_nothing_was_scored: str
    saves: list[tuple[Path, list[str]]]  # a checkpoint's file, and those in the store that it supersedes


@dataclass(frozen=True)
class _Task:
    """One shard, or one whole pipeline that runs beside shards. It changes nothing outside `scratch`."""

    config: PipelineConfig
    inputs: Inputs
    reading: ReadOptions
    window: ReplayWindow
    device: str
    state: str | None
    redo: bool

    def __call__(self, out: Path, scratch: Path) -> _Outcome:
        store, device = CheckpointStore(self.state) if self.state else None, choose_device(self.device, [self.config])
        job = ReplayJob([self.config], open_data(self.inputs, self.reading), self.window, device, store, self.redo)
        name, saves, backtest = self.config.name, [], job.run(out)
        forecasts = backtest._spool(FORECASTS).save(scratch / f"{name}.forecasts")
        diagnostics = backtest._spool(DIAGNOSTICS).save(scratch / f"{name}.diagnostics")
        for checkpoint, superseded in job.unsaved:
            (path := scratch / f"{name}.ckpt").write_bytes(encode(checkpoint))
            saves.append((path, superseded))
        return _Outcome(forecasts, diagnostics, backtest.record, job.is_stale, job.why_nothing_was_scored(), saves)


class ShardedReplay:
    """Checks the data and the stored state when it is built. The results of `run` can be read until it is closed."""

    def __init__(
        self,
        shards: Sequence[PipelineConfig],
        paths: Sequence[str],
        reading: ReadOptions,
        window: ReplayWindow,
        device: str,
        state: str | None = None,
        redo: bool = False,
    ) -> None:
        if "-" in paths:
            raise TickcastError("Each shard reads the data, so it cannot come from standard input. Name a file.")
        inputs = replace(inputs_of(paths), paths=tuple(map(_absolute, paths)))
        self.store = CheckpointStore(state) if state else None
        if self.store:
            self.store.prepare()
            _require_all_or_none(shards, self.store)
        series, cores = open_data(inputs, reading).series, min(core_count(), len(shards))
        self.device = one_device(device, shards, series, self.store, cores)
        self.workers = min(default_workers(self.device), len(shards))
        location = state and _absolute(state)
        self._tasks = [_Task(shard, inputs, reading, window, self.device, location, redo) for shard in shards]
        self._outcomes: list[_Outcome] = []
        self._scratch: tempfile.TemporaryDirectory[str] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._scratch:
            self._scratch.cleanup()

    def run(self, executor: Executor, out: Path, track: Track = lambda shards, _: shards) -> Backtest:
        """Earlier results in the folder `out` are carried over. The first shard to fail ends it all."""
        self._scratch = tempfile.TemporaryDirectory(prefix=".shards-", dir=out.absolute(), ignore_cleanup_errors=True)
        running = [executor.submit(task, out.absolute(), Path(self._scratch.name)) for task in self._tasks]
        try:
            for future in track(as_completed(running), len(running)):
                future.result()
        except BrokenExecutor:
            raise TickcastError("A worker died. If memory ran out, use fewer --workers, or more shards.") from None
        finally:
            for future in running:
                future.cancel()
        outcomes = self._outcomes = [future.result() for future in running]
        record = merged_record([one.record for one in outcomes])
        return Backtest.of([one.forecasts for one in outcomes], [one.diagnostics for one in outcomes], record)

    @property
    def is_stale(self) -> bool:
        return any(one.is_stale for one in self._outcomes)

    def why_nothing_was_scored(self) -> str:
        return self._outcomes[0].why_nothing_was_scored

    def save_state(self) -> None:
        """Comes after the results are written, so that a crash between the two repeats work and loses nothing."""
        for path, superseded in (save for outcome in self._outcomes for save in outcome.saves):
            assert self.store is not None
            self.store.save(decode(path.read_bytes()), superseded)


def _absolute(location: str) -> str:
    """A worker may start in another folder."""
    return os.path.abspath(location) if os.path.exists(location) else location


def _require_all_or_none(shards: Sequence[PipelineConfig], store: CheckpointStore) -> None:
    """A shard that started afresh beside others that go on would lack the history that they have had."""
    for first in (shard for shard in shards if shard.shard == 0):
        own = [shard.name for shard in shards if shard.whole_name == first.name]
        if 0 < len(absent := [name for name in own if not store.paths(name)]) < len(own):
            if (checkpoint := store.latest(first.name)) and checkpoint.identity.get("shards", 1) != first.shards:
                checkpoint.config_for(first)  # which names the change
            raise TickcastError(
                f"The state of '{first.name}' lacks the shard '{absent[0]}'. Restore it, or use an empty --state."
            )
