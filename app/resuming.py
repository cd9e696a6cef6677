"""A replay's use of `--state`: where a pipeline goes on from, what the data says of its past, and what it leaves."""

import itertools
from collections.abc import Callable, Iterator

from tickcast.connectors.files.parsing.words import listed
from tickcast.connectors.files.source import DataSource
from tickcast.connectors.files.survey import SLOW
from tickcast.connectors.files.suspicions import WARNING, sentences
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import NEVER, to_iso
from tickcast.engine.config import PipelineConfig
from tickcast.engine.events import Data, arrival
from tickcast.engine.pipeline import Pipeline
from tickcast.placement import Placement, place
from tickcast.replay.ledger import Change, Comparison, Ledger
from tickcast.seam import Seam
from tickcast.state.checkpoint import NO_JOURNAL, Checkpoint
from tickcast.state.continuation import earlier_settings_notes
from tickcast.state.store import CheckpointStore

_LEDGER, _SEAM = "ledger", "seam"  # their keys in a checkpoint's notes


class Resumption:
    """One pipeline's state in a store, across one replay of the data before `end`.

    With `redo`, a change to data that was already read sends the pipeline back to before it. `notes` are for the user.
    `is_stale` says that the data holds nothing that the newest checkpoint has not had.
    """

    def __init__(self, store: CheckpointStore, source: DataSource, end: int, redo: bool = False) -> None:
        self.store, self.source, self.end, self.redo = store, source, end, redo
        self.notes: list[str] = []
        self.is_stale = False
        self._ledger, self._read_until = Ledger(), NEVER
        self._seam = Seam()
        self.superseded: list[str] = []

    def start(
        self, config: PipelineConfig, fit: Callable[[PipelineConfig], PipelineConfig], placement: Placement
    ) -> Pipeline:
        """From the newest checkpoint, if there is one. `fit` completes a config from the data."""
        self.name = config.name
        checkpoint = self.store.latest(self.name)
        if checkpoint is None:
            config = fit(config)
            return Pipeline(config, place(placement, config, self.source.series))
        if checkpoint.journal_offset != NO_JOURNAL:
            raise TickcastError(
                f"The state of '{self.name}' belongs to a live run, and a replay would fork it. Use another --state."
            )
        running = checkpoint.config_for(config, lambda one: self._clocked(fit(one), checkpoint))
        pipeline = checkpoint.resume(running, place(placement, running, {*checkpoint.series, *self.source.series}))
        self.notes += earlier_settings_notes(config, pipeline.config)
        if pipeline.last_arrival >= self.end:
            raise TickcastError(
                f"The state of '{self.name}' has seen data up to {to_iso(pipeline.last_arrival)}, which is after "
                "--until. Give a later date, or start from an empty --state."
            )
        if pipeline.last_arrival != NEVER:
            self._take_ledger(checkpoint)
            pipeline = self._review(pipeline)
        if pipeline.last_arrival != NEVER:
            seen = to_iso(pipeline.last_arrival)
            self.notes.append(
                f"Resuming '{self.name}' after {pipeline.ticks:,} ticks. Data up to {seen} is not read again."
            )
        return pipeline

    def checkpoint(self, pipeline: Pipeline) -> Checkpoint:
        """Call it once, when the pipeline has been fed."""
        fed = (event for event in self._events(pipeline.last_arrival + 1) if arrival(event) > self._read_until)
        self._ledger.extend(self._seam.passing(fed), pipeline.clock.hears)
        return Checkpoint.of(pipeline, notes={_LEDGER: self._ledger.state(), _SEAM: self._seam.state(pipeline)})

    def _clocked(self, config: PipelineConfig, checkpoint: Checkpoint) -> PipelineConfig:
        """One new row does not show the spacing that the clock was fitted to, nor need a few weekly or slower ones."""
        is_telling = any(spacing.mean_gap < SLOW for spacing in self.source.spacings.values())
        if is_telling or config.resolved_clock.kind != "period" or "period" in config.clock:
            return config
        saved = {key: checkpoint.identity.get(f"clock.{key}") for key in ("kind", "period")}
        if saved["kind"] not in ("period", "bars"):
            return config
        return PipelineConfig.parse(config.model_dump() | {"clock": saved | config.clock})

    def _events(self, end: int) -> Iterator[Data]:
        return itertools.takewhile(lambda event: arrival(event) < end, self.source.events())

    def _take_ledger(self, checkpoint: Checkpoint | None) -> None:
        """A checkpoint that has none gets one from this data, which is the best that is known of its past."""
        self._seam = Seam(checkpoint.notes.get(_SEAM) if checkpoint else None)
        if checkpoint and _LEDGER in checkpoint.notes:
            self._ledger, self._read_until = Ledger.of(checkpoint.notes[_LEDGER]), checkpoint.state["last_arrival"]
        else:
            self._ledger, self._read_until = Ledger(is_partial=checkpoint is not None), NEVER

    def _review(self, pipeline: Pipeline) -> Pipeline:
        seen = pipeline.last_arrival
        found = self._ledger.compare(self._events(self.end), pipeline.clock.hears, seen)
        self._check_for_news(pipeline, found)
        if not (pipeline.clock.gives_vintages or self.source.row_step):
            all_new = {name for name, first in found.firsts.items() if first > seen}
            at_seam = self._seam.suspicions(pipeline, self._events(self.end), all_new)
            self.notes += [WARNING + text for text in sentences(at_seam)]
        if self._read_until == NEVER and any(first <= seen for first in found.firsts.values()):
            self.notes.append(
                f"The state of '{self.name}' has no record of the values that it read, so a correction up to "
                f"{to_iso(seen)} cannot be seen. From now on one will be."
            )
        if found.change is None:
            return pipeline
        earlier, newer = self._before(found.change)
        since = earlier.state["last_arrival"] if earlier else NEVER
        origin = f"the checkpoint of {to_iso(since)}" if since != NEVER else "the start"
        problem, obstacle = self._described(found.change), self._obstacle(found, since)
        if not self.redo:
            cure = obstacle or f"Add --redo to go back to {origin} and forecast again from there."
            effect = (
                "The forecasts still rest on the old values, and new rows are joined to those: if the history was "
                "adjusted, as for a split, that makes a false return and a wrong VaR."
            )
            self.notes.append(f"Warning: {problem} {effect} {cure}")
            return pipeline
        if obstacle:
            raise TickcastError(f"Nothing was redone, though {problem} {obstacle}")
        self.notes.append(f"Redoing '{self.name}' from {origin}, as {problem}")
        self.superseded = newer
        self._take_ledger(earlier)
        config, device = pipeline.config, pipeline.device
        return earlier.resume(config, device) if earlier else Pipeline(config, device)

    def _check_for_news(self, pipeline: Pipeline, found: Comparison) -> None:
        """A fresh predictor does not make up for a stale target. In a nowcast, though, any release is news."""
        clock = pipeline.clock
        targets = [] if clock.gives_vintages else list(filter(clock.is_target, found.lasts))
        last = max((found.lasts[name] for name in targets or found.lasts), default=NEVER)
        if last <= pipeline.last_arrival:
            self.is_stale = True
            ends = "" if last == NEVER else f", and its {'target' if targets else 'data'} ends on {to_iso(last)}"
            self.notes.append(
                f"Warning: the data has nothing new for '{self.name}'. The state has seen data up to "
                f"{to_iso(pipeline.last_arrival)}{ends}."
            )

    def _before(self, change: Change) -> tuple[Checkpoint | None, list[str]]:
        """The newest checkpoint from before a change, and the paths of those after it."""
        newer: list[str] = []
        for path in self.store.paths(self.name):
            try:
                checkpoint = self.store.load(path)
            except TickcastError:
                checkpoint = None
            if checkpoint and checkpoint.state["last_arrival"] < change.first:
                return checkpoint, newer
            newer.append(path)
        return None, newer

    def _described(self, change: Change) -> str:
        first, last = to_iso(change.first), to_iso(change.last)
        when = f"on {first}" if first == last else f"between {first} and {last}"
        more = f", and in {change.later:,} more series after that" if change.later else ""
        where = f"{listed(change.series)} {when}{more}"
        return f"the data differs from what '{self.name}' has already read: first in {where}."

    def _obstacle(self, found: Comparison, since: int) -> str:
        """Why a redo from the data after `since` would lose some of what was read; empty if it would not."""
        if since == NEVER and self._ledger.is_partial:
            return "To take the change in, replay the whole history into an empty --state."
        if lacking := self._ledger.lacking(found, since):
            span = "the whole history" if since == NEVER else f"all the data after {to_iso(since)}"
            return f"To take the change in, give {span} with --redo: this data lacks some of {listed(lacking)}."
        return ""
