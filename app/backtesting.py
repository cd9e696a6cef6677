"""A whole replay: from a config and data to a folder of results, with checkpoints on the way in and out."""

import platform
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from tickcast.connectors.files.source import DataSource
from tickcast.engine.config import PipelineConfig
from tickcast.engine.device import Device
from tickcast.engine.errors import TickcastError, suggestion
from tickcast.engine.events import Data
from tickcast.engine.pipeline import Pipeline
from tickcast.engine.times import NEVER, to_iso
from tickcast.replay import outputs
from tickcast.replay.driver import Backtest, Window, replay
from tickcast.state.checkpoint import NO_JOURNAL, Checkpoint, config_differences
from tickcast.state.store import CheckpointStore

_RECORDED_VERSIONS = ("tickcast", "numpy", "numba", "scipy", "pandas")
_CAUSES = {
    "late": "values came after their period had closed (is clock.period longer than the data's step?)",
    "not_positive": "values of zero or less were skipped under a log",
    "out_of_range": "infinite or huge values were skipped",
    "too_many_series": "values were skipped, as their series are beyond max_series",
    "failed_fit": "fits failed, and the last good one was kept",
}


class ReplayJob:
    """Checks a replay's inputs when it is built, so that a mistake shows before any work is done."""

    def __init__(
        self,
        configs: Sequence[PipelineConfig],
        source: DataSource,
        window: Window,
        device: Device,
        store: CheckpointStore | None = None,
    ) -> None:
        self.source, self.window, self.store = source, window, store
        self.notes: list[str] = []
        self.pipelines = [self._start(self._with_target(config), device) for config in configs]
        self._resumed_at = {pipeline.config.name: pipeline.last_tick_time for pipeline in self.pipelines}

    def _with_target(self, config: PipelineConfig) -> PipelineConfig:
        if config.targets or config.targets_everything:
            return config
        target = self.source.default_target()
        if target is None:
            raise TickcastError(f"Name the series to forecast with --target. {suggestion('', self.source.series)}")
        self.notes.append(f"Forecasting '{target}'. Choose another series with --target.")
        return PipelineConfig.parse(config.model_dump() | {"target": target})

    def _start(self, config: PipelineConfig, device: Device) -> Pipeline:
        checkpoint = self.store.latest(config.name) if self.store else None
        if checkpoint is None:
            if self.store and self.store.paths(config.name):
                raise TickcastError(f"Every checkpoint of '{config.name}' is damaged. Start from an empty --state.")
            pipeline = Pipeline(config, device)
        elif checkpoint.journal_offset != NO_JOURNAL:
            raise TickcastError(
                f"The state of '{config.name}' belongs to a live run, and a replay would fork it. Use another --state."
            )
        else:
            pipeline = checkpoint.resume(config, device)
            self.notes.append(f"Resuming '{config.name}' after {pipeline.ticks:,} ticks.")
        for series in sorted(pipeline.clock.input_series() - set(self.source.series)):
            role = "the target" if series in config.targets else f"which '{config.name}' reads"
            raise TickcastError(f"The data has no series '{series}', {role}. {suggestion(series, self.source.series)}")
        return pipeline

    def run(self, earlier: Path | None = None, track: Callable[[Iterable[Data]], Iterable[Data]] = iter) -> Backtest:
        """If `earlier` holds the results of the run that this one resumes, they are carried over."""
        recorders = replay(self.pipelines, track(self.source.events()), self.window)
        self.notes += [note for pipeline in self.pipelines for note in _set_aside(pipeline)]
        return Backtest.of(
            [*self._carried_over(earlier, "forecasts"), *(recorder.forecasts() for recorder in recorders)],
            [*self._carried_over(earlier, "diagnostics"), *(recorder.diagnostics() for recorder in recorders)],
        )

    def _carried_over(self, folder: Path | None, name: str) -> list[pd.DataFrame]:
        if folder is None:
            return []
        recorded = outputs.read_record(folder).get("pipelines", {})
        kept = []
        for config in (pipeline.config for pipeline in self.pipelines):
            resumed_at = self._resumed_at[config.name]
            if resumed_at == NEVER or config.name not in recorded:
                continue
            if not config_differences(recorded[config.name]["config"], config.identity()):
                table = outputs.read_table(folder, name)
                keep = table["pipeline"].str.split("/").str[0].eq(config.name)
                keep &= table["origin"] <= pd.Timestamp(resumed_at, unit="us")
                if self.window.start != NEVER:
                    keep &= table.get("outcome_time", table["origin"]) >= pd.Timestamp(self.window.start, unit="us")
                kept.append(table[keep])
        return kept

    def write(self, backtest: Backtest, folder: Path, file_format: str = "csv") -> None:
        outputs.write_table(backtest.forecasts, folder, "forecasts", file_format)
        outputs.write_table(backtest.diagnostics, folder, "diagnostics", file_format)
        outputs.write_table(backtest.scores, folder, "scores")
        outputs.write_record(self.record(), folder)

    def save_state(self) -> None:
        """Comes after `write`, so that a crash between the two repeats work and loses no results."""
        if self.store:
            for pipeline in self.pipelines:
                self.store.save(Checkpoint.of(pipeline))

    def record(self) -> dict[str, Any]:
        """All that is needed to make the same results again."""
        return {
            "pipelines": {
                pipeline.config.name: {
                    "config": pipeline.config.identity(),
                    "ticks": pipeline.ticks,
                    "device": pipeline.device.name,
                    "set_aside": pipeline.counts.by_cause,
                }
                for pipeline in self.pipelines
            },
            "from": to_iso(self.window.start) if self.window.start > NEVER else None,
            "before": to_iso(self.window.end) if self.window.end < -NEVER else None,
            "data": self.source.fingerprints,
            "notes": [*self.source.notes, *self.notes],
            "versions": {"python": platform.python_version(), **{name: version(name) for name in _RECORDED_VERSIONS}},
        }


def _set_aside(pipeline: Pipeline, most_names: int = 5) -> Iterable[str]:
    for cause, tally in pipeline.counts.by_cause.items():
        worst = sorted(tally, key=tally.__getitem__, reverse=True)
        names = ", ".join(f"{name} {tally[name]:,}" for name in worst[:most_names]) + ", ..." * (
            len(worst) > most_names
        )
        yield f"{sum(tally.values()):,} {_CAUSES.get(cause, cause.replace('_', ' '))}: {names}."
