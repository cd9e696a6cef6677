"""A replay of a live run's journals, which makes its forecasts again. It writes nothing to the log or the store."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from tickcast.engine.base.times import to_iso
from tickcast.engine.config import PipelineConfig
from tickcast.engine.events import Event, Idle, arrival
from tickcast.engine.pipeline import Pipeline
from tickcast.engine.risk.books.measuring import at_close
from tickcast.engine.risk.books.options import BookOptions
from tickcast.engine.risk.books.summary import summary
from tickcast.engine.shards import split
from tickcast.engine.spec import PUBLISHED
from tickcast.live.corrections import Change
from tickcast.live.journal import Decision
from tickcast.live.recovery import Recovery
from tickcast.live.revisions import described
from tickcast.live.services import Services
from tickcast.records import merged_record, run_record
from tickcast.replay.driver import Backtest, Driver, ReplayWindow
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.continuation import earlier_settings_notes
from tickcast.state.format import CorruptCheckpointError
from tickcast.state.store import CheckpointStore

_NOTES = {
    "corrections": "Values were corrected, and forecasts revised. The run's record lists them under 'corrections'.",
    "left_out": "Messages were skipped, or jumped in time. The run's record lists them under 'left_out'.",
}


class JournalReplay:
    """Each pipeline starts from the earliest point that its journal and its snapshots still reach."""

    def __init__(self, services: Services, configs: Sequence[PipelineConfig], window: ReplayWindow) -> None:
        self.window = window
        shards = [shard for config in configs for shard in split(config)]
        self.recoveries = [Recovery(services, one, _oldest_first(services.store, one.name)) for one in shards]
        self.notes = [
            f"'{one.config.name}' starts from a snapshot, so its results begin after the tick of "
            f"{to_iso(one.pipeline.last_tick_time)}."
            for one in self.recoveries
            if one.pipeline.ticks
        ]
        for one in self.recoveries:
            self.notes += earlier_settings_notes(one.config, one.pipeline.config)
        self.interrupted = False
        self._decisions: dict[str, list[dict[str, Any]]] = {}

    def stop(self) -> None:
        """Makes `run` return soon, with the results so far. Safe in a signal handler or another thread."""
        self.interrupted = True

    def run(self, track: Callable[[Iterable[Event]], Iterable[Event]] = iter) -> Backtest:
        driver = Driver([recovery.pipeline for recovery in self.recoveries], self.window)
        read = {}
        for recovery, recorder in zip(self.recoveries, driver.recorders, strict=True):
            first = recovery.offset + 1
            recovery.corrections.on_step = partial(self._put_on_record, recovery.pipeline)
            for event in track(recovery.events()):
                if self.interrupted or (not isinstance(event, Idle) and arrival(event) >= self.window.end):
                    break
                for result in recovery.pipeline.feed((event,)):
                    recorder.record(result)
            read[recovery.journal.topic] = f"offsets {first} to {recovery.offset} of topic id {recovery.journal.id}"
        record = merged_record([run_record(driver.pipelines, self.window, read, self.notes)])
        record["interrupted"] = self.interrupted
        if risks := [risk for pipeline in driver.pipelines if pipeline.books for risk in at_close(pipeline.books)]:
            record["books"] = {risk.pipeline: summary(risk, BookOptions()) for risk in risks}
        return Backtest.of(*driver.tables(), record | self._decisions)

    def _put_on_record(self, pipeline: Pipeline, step: Decision) -> None:
        """The tables hold a revised forecast, since that is what was scored. The record keeps the one before it."""
        name = pipeline.config.name
        if step["kind"] == "correction":
            superseded = [
                {"pipeline": one.pipeline, "origin": to_iso(one.origin), "horizon": one.horizon, **one.summary()}
                for one in pipeline.waiting()
                if one.model == PUBLISHED
            ]
            changes = [described(Change(*one)) for one in step["changes"]]
            key, found = "corrections", [{"pipeline": name, "corrected": changes, "superseded": superseded}]
        elif step["kind"] == "set_aside":
            key, found = "left_out", [{"pipeline": name, **one} for one in step["ranges"]]
        else:
            return
        if key not in self._decisions:
            self.notes.append(_NOTES[key])
        self._decisions.setdefault(key, []).extend(found)


def _oldest_first(store: CheckpointStore, pipeline: str) -> Iterator[Checkpoint | None]:
    yield None
    for path in reversed(store.paths(pipeline)):
        try:
            yield store.load(path)
        except (CorruptCheckpointError, FileNotFoundError):  # a running worker may have just pruned it
            continue
