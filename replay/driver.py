"""Feeds history to pipelines, exactly as the live worker would."""

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import DAY, NEVER, TimeLike, to_iso, to_time
from tickcast.engine.events import Event, Idle, arrival
from tickcast.engine.pipeline import Pipeline
from tickcast.replay import outputs
from tickcast.replay.backtest import Backtest
from tickcast.replay.storage.rows import DIAGNOSTICS, FORECASTS, Rows
from tickcast.replay.storage.spool import Spool
from tickcast.replay.tables import UNREPORTED_SCORE, WARM_UP, Recorder

__all__ = ["Backtest", "Driver", "ReplayWindow"]

NO_END = -NEVER
_MIN_YEAR, _MAX_COMPACT_DATE = 1000, 9999_12_31  # the integers that are meant as a year or as YYYYMMDD


@dataclass(frozen=True)
class ReplayWindow:
    """Scoring starts at `start`, and the data ends before `end`."""

    start: int = NEVER
    end: int = NO_END

    @classmethod
    def between(cls, start: TimeLike | None, until: TimeLike | None) -> "ReplayWindow":
        """Both ends are inclusive: a date as `until` takes in that whole day."""
        for moment in (start, until):
            if isinstance(moment, numbers.Integral) and _MIN_YEAR <= int(moment) <= _MAX_COMPACT_DATE:
                raise TickcastError(f"{moment} would count microseconds since 1970. Write a date as '2019-01-02'.")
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


class Driver:
    """A pipeline that comes from a checkpoint skips the events that it has already had."""

    def __init__(self, pipelines: Sequence[Pipeline], window: ReplayWindow) -> None:
        self.pipelines, self.window = pipelines, window
        self.recorders = [Recorder(one.config.levels, window.start, _warm_up(one)) for one in pipelines]
        self._earlier: list[tuple[Spool, Spool]] = []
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
            pipeline.clock.end = self.window.end
            for result in pipeline.feed((Idle(),)):
                recorder.record(result)

    def spool_in(self, folder: Path) -> None:
        """Where tables that outgrow memory wait. The system's temporary folder may itself be memory."""
        for recorder in self.recorders:
            recorder.forecasts().folder = recorder.diagnostics().folder = folder

    def carry_over(self, pipeline: Pipeline, folder: Path) -> None:
        """Takes in the rows that a pipeline made before its checkpoint, from the results of that run."""
        start, last = (pd.Timestamp(time, unit="us") for time in (self.window.start, pipeline.last_tick_time))
        if not (names := [own.name for target, own in pipeline.targets.items() if pipeline.config.owns(target)]):
            return
        wanted = [("pipeline", "in", names), ("origin", "<=", last)]
        forecasts, diagnostics = Spool(FORECASTS, folder=folder), Spool(DIAGNOSTICS, folder=folder)
        for rows in outputs.read_pieces(folder, "forecasts", wanted):
            self.recorders[self.pipelines.index(pipeline)].follow(rows)
            forecasts.add(Rows.of(FORECASTS, rows[~(rows["outcome_time"] < start)]))
        for rows in outputs.read_pieces(folder, "diagnostics", wanted):
            # The score of an unreported input is kept by the time of its outcome, which may be after `start`.
            diagnostics.add(Rows.of(DIAGNOSTICS, rows[(rows["origin"] >= start) | (rows["name"] == UNREPORTED_SCORE)]))
        self._earlier.append((forecasts, diagnostics))

    def tables(self) -> tuple[list[Spool], list[Spool]]:
        """The forecasts, the waiting ones among them, and the diagnostics. Call it once, at the end."""
        for pipeline, recorder in zip(self.pipelines, self.recorders, strict=True):
            recorder.add_waiting(pipeline.waiting_batches())
        pairs = [*self._earlier, *((one.forecasts(), one.diagnostics()) for one in self.recorders)]
        return [forecasts for forecasts, _ in pairs], [diagnostics for _, diagnostics in pairs]


def _warm_up(pipeline: Pipeline) -> int:
    """How many outcomes may pass before the first forecast. A model may ask for a long history."""
    settings = (model.settings for model in pipeline.config.resolved_models.values())
    asked = (getattr(own, key, None) for own in settings for key in ("minimum", "warm_up"))
    return max([WARM_UP, *(2 * count for count in asked if isinstance(count, int))])
