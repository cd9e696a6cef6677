"""Feeds history to pipelines, exactly as the live worker would."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import DAY, NEVER, TimeLike, to_iso, to_time
from tickcast.engine.events import Event, Idle, arrival
from tickcast.engine.pipeline import Pipeline
from tickcast.replay import outputs
from tickcast.replay.evaluation import score_table
from tickcast.replay.report.writer import write_report
from tickcast.replay.tables import DIAGNOSTIC_KEY, KEY, Recorder, stack

NO_END = -NEVER


@dataclass(frozen=True)
class ReplayWindow:
    """Scoring starts at `start`, and the data ends before `end`."""

    start: int = NEVER
    end: int = NO_END

    @classmethod
    def between(cls, start: TimeLike | None, until: TimeLike | None) -> "ReplayWindow":
        """Both ends are inclusive: a date as `until` takes in that whole day."""
        first = NEVER if start is None else to_time(start)
        if until is None:
            return cls(first)
        last = to_time(until)
        whole_day = last % DAY == 0 and not (isinstance(until, str) and ":" in until)
        window = cls(first, last + (DAY if whole_day else 1))
        if first >= window.end:
            raise TickcastError(f"The scoring would start on {to_iso(first)}, after the data ends on {to_iso(last)}.")
        return window

    def record(self) -> dict[str, str | None]:
        """The texts that `between` would take."""
        last = self.end - (DAY if self.end % DAY == 0 else 1)
        until = None if self.end == NO_END else to_iso(last) + "T00:00" * (self.end % DAY == 1)
        return {"from": None if self.start == NEVER else to_iso(self.start), "until": until}


@dataclass(frozen=True)
class Backtest:
    """The tables of a replay, and the `record` of how it was made. docs/reference/outputs.md explains them."""

    forecasts: pd.DataFrame
    scores: pd.DataFrame
    diagnostics: pd.DataFrame
    record: dict[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(
        cls, forecasts: Sequence[pd.DataFrame], diagnostics: Sequence[pd.DataFrame], record: dict[str, Any]
    ) -> "Backtest":
        table = stack(forecasts, KEY)
        return cls(table, score_table(table), stack(diagnostics, DIAGNOSTIC_KEY), record)

    def write(self, folder: str | Path, file_format: str = "csv") -> None:
        """Writes all that `tickcast replay` does. `file_format` is `csv` or `parquet`."""
        self.write_tables(folder, file_format)
        write_report(self.forecasts, self.scores, self.diagnostics, self.record, Path(folder) / outputs.REPORT)

    def write_tables(self, folder: str | Path, file_format: str = "csv") -> None:
        """The record comes last, so a folder that has one is whole."""
        folder = outputs.make_folder(folder)
        outputs.write_table(self.forecasts, folder, "forecasts", file_format)
        outputs.write_table(self.diagnostics, folder, "diagnostics", file_format)
        outputs.write_table(self.scores, folder, "scores")
        outputs.write_record(self.record, folder)


class Driver:
    """A pipeline that comes from a checkpoint skips the events that it has already had."""

    def __init__(self, pipelines: Sequence[Pipeline], window: ReplayWindow) -> None:
        self.pipelines, self.window = pipelines, window
        self.recorders = [Recorder(pipeline.config.levels, window.start) for pipeline in pipelines]
        self.stop_wanted = False  # may be set from a signal handler

    def feed(self, events: Iterable[Event]) -> bool:
        """False if it stopped early on request. It never parts events that arrived together, so it can resume."""
        had_until, latest = [pipeline.last_arrival for pipeline in self.pipelines], NEVER
        for event in events:
            if not isinstance(event, Idle) and (arrived := arrival(event)) != latest:
                if arrived >= self.window.end:
                    break
                if self.stop_wanted:
                    return False
                latest = arrived
            for pipeline, recorder, had in zip(self.pipelines, self.recorders, had_until, strict=True):
                if latest > had:
                    for result in pipeline.feed((event,)):
                        recorder.record(result)
        return True

    def close_open_periods(self) -> None:
        for pipeline, recorder in zip(self.pipelines, self.recorders, strict=True):
            for result in pipeline.feed((Idle(),)):
                recorder.record(result)

    def tables(self) -> tuple[list[pd.DataFrame], list[pd.DataFrame]]:
        """Each pipeline's forecasts, the waiting ones among them, and its diagnostics. Call it once, at the end."""
        for pipeline, recorder in zip(self.pipelines, self.recorders, strict=True):
            recorder.add_waiting(pipeline.waiting())
        return [one.forecasts() for one in self.recorders], [one.diagnostics() for one in self.recorders]
