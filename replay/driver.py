"""Feeds history to pipelines, exactly as the live worker would."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from tickcast.engine.errors import TickcastError
from tickcast.engine.events import Event, Idle, arrival
from tickcast.engine.pipeline import Pipeline
from tickcast.engine.times import DAY, NEVER, TimeLike, to_iso, to_time
from tickcast.replay.evaluation import score_table
from tickcast.replay.tables import KEY, Recorder, stack


@dataclass(frozen=True)
class Window:
    """Scoring starts at `start`, and the data ends before `end`."""

    start: int = NEVER
    end: int = -NEVER

    @classmethod
    def between(cls, start: TimeLike | None, until: TimeLike | None) -> "Window":
        """Both ends are inclusive: a date as `until` takes in that whole day."""
        first = NEVER if start is None else to_time(start)
        last = -NEVER if until is None else to_time(until)
        end = last + (DAY if last % DAY == 0 else 1)
        if first >= end:
            raise TickcastError(f"The scoring would start on {to_iso(first)}, after the data ends on {to_iso(last)}.")
        return cls(first, end)


@dataclass(frozen=True)
class Backtest:
    """The tables of a replay. docs/outputs.md explains the columns."""

    forecasts: pd.DataFrame
    scores: pd.DataFrame
    diagnostics: pd.DataFrame

    @classmethod
    def of(cls, forecasts: Iterable[pd.DataFrame], diagnostics: Iterable[pd.DataFrame]) -> "Backtest":
        table = stack(forecasts, KEY)
        return cls(table, score_table(table), stack(diagnostics, [*KEY, "name"]))


def replay(pipelines: Sequence[Pipeline], events: Iterable[Event], window: Window) -> list[Recorder]:
    """A pipeline that comes from a checkpoint skips the events that it has already had."""
    recorders = [Recorder(pipeline.config.levels, window.start) for pipeline in pipelines]
    had_until = [pipeline.last_arrival for pipeline in pipelines]
    for event in _until(events, window.end):
        for pipeline, recorder, had in zip(pipelines, recorders, had_until, strict=True):
            if isinstance(event, Idle) or arrival(event) > had:
                for result in pipeline.feed((event,)):
                    recorder.record(result)
    for pipeline, recorder in zip(pipelines, recorders, strict=True):
        recorder.add_waiting(pipeline.waiting())
    return recorders


def _until(events: Iterable[Event], end: int) -> Iterator[Event]:
    for event in events:
        if not isinstance(event, Idle) and arrival(event) >= end:
            break
        yield event
    yield Idle()
