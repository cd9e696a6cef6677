"""A replay of a live run's journals, which makes its forecasts again. It writes nothing to the log or the store."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import to_iso
from tickcast.engine.config import PipelineConfig
from tickcast.engine.events import Event, Idle, arrival
from tickcast.engine.risk.books.measuring import at_close
from tickcast.engine.risk.books.options import BookOptions
from tickcast.engine.risk.books.summary import summary
from tickcast.engine.shards import split
from tickcast.engine.spec import PUBLISHED
from tickcast.live.changes import identities_from
from tickcast.live.corrections import Change
from tickcast.live.journal import Decision
from tickcast.live.recovery import Recovery
from tickcast.live.revisions import described
from tickcast.live.services import Services
from tickcast.records import merged_record, run_record
from tickcast.replay.driver import Backtest, Driver, ReplayWindow
from tickcast.state.changes import change_to, config_with
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.continuation import OtherConfigError, earlier_settings_notes
from tickcast.state.format import CorruptCheckpointError
from tickcast.state.store import CheckpointStore

_NOTES = {
    "corrections": "Values were corrected, and forecasts revised. The run's record lists them under 'corrections'.",
    "left_out": "Messages were skipped, or jumped in time. The run's record lists them under 'left_out'.",
}


class _SupersededError(Exception):
    """The journal goes on under another config than the one that is audited."""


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
            _require_run_under(one)
            self.notes += earlier_settings_notes(one.config, one.pipeline.config)
        self.interrupted = False
        self._decisions: dict[str, list[dict[str, Any]]] = {}

    def stop(self) -> None:
        """Makes `run` return soon, with the results so far. Safe in a signal handler or another thread."""
        self.interrupted = True

    def run(self, track: Callable[[Iterable[Event]], Iterable[Event]] = iter) -> Backtest:
        driver = Driver([recovery.pipeline for recovery in self.recoveries], self.window)
        read = {}
        for place, recovery in enumerate(self.recoveries):
            first, pipeline = recovery.offset + 1, recovery.pipeline
            recovery.corrections.on_step = partial(self._put_on_record, recovery)
            config = pipeline.config
            with suppress(_SupersededError):
                for event in track(recovery.events()):
                    if self.interrupted or (not isinstance(event, Idle) and arrival(event) >= self.window.end):
                        break
                    if pipeline.config is not config:  # a table has the levels and models of one config
                        config, driver.recorders[place] = pipeline.config, Driver([pipeline], self.window).recorders[0]
                    for result in pipeline.feed((event,)):
                        driver.recorders[place].record(result)
            if pipeline.config is not config:
                driver.recorders[place] = Driver([pipeline], self.window).recorders[0]
            read[recovery.journal.topic] = f"offsets {first} to {recovery.offset} of topic id {recovery.journal.id}"
        record = merged_record([run_record(driver.pipelines, self.window, read, self.notes)])
        record["interrupted"] = self.interrupted
        if risks := [risk for pipeline in driver.pipelines if pipeline.books for risk in at_close(pipeline.books)]:
            record["books"] = {risk.pipeline: summary(risk, BookOptions()) for risk in risks}
        return Backtest.of(*driver.tables(), record | self._decisions)

    def _put_on_record(self, recovery: Recovery, step: Decision) -> None:
        """The tables hold a revised forecast, since that is what was scored. The record keeps the one before it."""
        pipeline, name = recovery.pipeline, recovery.config.name
        if step["kind"] == "config":
            changed = f"The config of '{name}' was changed after {pipeline.ticks:,} ticks: {step['summary']}."
            if _is_running(recovery.config, pipeline.config):
                self.notes.append(f"{changed} The results end there. For the rest, audit with the new config.")
                raise _SupersededError
            self.notes.append(f"{changed} For the results before that, audit with the config of that time.")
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


def _difference(asked: PipelineConfig, running: PipelineConfig) -> str:
    try:
        return str(change_to(asked, running) or "")
    except OtherConfigError as differences:
        return str(differences)


def _is_running(asked: PipelineConfig, running: PipelineConfig) -> bool:
    return not _difference(asked, running)


def _require_run_under(recovery: Recovery) -> None:
    if difference := _difference(recovery.config, recovery.pipeline.config):
        later = identities_from(recovery.journal, recovery.offset + 1)
        if not any(_is_running(recovery.config, config_with(identity)) for identity in later):
            topic = recovery.journal.topic
            raise TickcastError(f"The journal '{topic}' was written with another config: {difference}. Use that one.")


def _oldest_first(store: CheckpointStore, pipeline: str) -> Iterator[Checkpoint | None]:
    yield None
    for path in reversed(store.paths(pipeline)):
        try:
            yield store.load(path)
        except (CorruptCheckpointError, FileNotFoundError):  # a running worker may have just pruned it
            continue
