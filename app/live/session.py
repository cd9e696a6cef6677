"""One pipeline, from a recovery to the next failure.

The order of a commit:

1. Input is fed to the pipeline in memory. Nothing is visible yet.
2. One transaction holds the journal record, with the input positions after it, and every message that came of it.
3. Only then come the report to the monitor, the refits, and perhaps a snapshot.

After any failure the session is thrown away, since the journal alone can say whether the last commit took place.
"""

import itertools
import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace

from tickcast.connectors.log import Message
from tickcast.connectors.messages.outputs import DeadLetter, Outputs
from tickcast.engine.base.times import NEVER, SECOND, to_iso
from tickcast.engine.config import PipelineConfig
from tickcast.engine.events import Data, Event, Frame, Idle, Observation
from tickcast.engine.positions import Positions
from tickcast.engine.results import TickResult
from tickcast.live.books import BookNews
from tickcast.live.changes import allowed_change, change_step
from tickcast.live.corrections import Change
from tickcast.live.intake import Intake
from tickcast.live.journal import Cursor, Entry, Step, as_frames, set_aside
from tickcast.live.lateness import Lateness
from tickcast.live.positions import LagGroup, check_topics, reconcile
from tickcast.live.recovery import Recovery
from tickcast.live.revisions import changed_since, revisions, standing
from tickcast.live.rounds import Round
from tickcast.live.services import Services
from tickcast.live.settings import seconds
from tickcast.live.snapshots import Snapshots
from tickcast.state.changes import ConfigChange
from tickcast.state.continuation import Identity

_MAX_BATCH = 0.5  # seconds of work on a backlog between commits
_MAX_INPUT, _MAX_OUTPUT = 4 * 2**20, 8 * 2**20  # bytes, at which a batch ends
_MAX_HOLD = 1.0  # seconds for which input that published nothing waits, to share a transaction with more
_BACKLOG_POLL = 0.02
_REVIEW_EVERY = 2.0
_MAX_STRIDE = 128  # rounds that are fed without a look at the time
_COLD_START = (
    "Cold start: there is no checkpoint and no journal, so the models begin with no history, at the start of the "
    "input. If that is a surprise, check --state, --brokers and the pipeline's name."
)
_log = logging.getLogger(__name__)


@dataclass
class _Batch:
    """What has been fed since the last commit."""

    since: float
    steps: list[Step] = field(default_factory=list)
    outputs: list[Message] = field(default_factory=list)
    results: list[TickResult] = field(default_factory=list)
    dead: list[DeadLetter] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    inputs: int = 0
    input_bytes: int = 0
    output_bytes: int = 0
    encode_seconds: float = 0.0

    @property
    def is_full(self) -> bool:
        return self.input_bytes >= _MAX_INPUT or self.output_bytes >= _MAX_OUTPUT

    def add_outputs(self, messages: list[Message]) -> None:
        self.outputs += messages
        self.output_bytes += sum(len(message.value or b"") for message in messages)


def _whole_books(skipped: Round) -> Round | None:
    """A whole book is news even where its date's prices are not. Taking it twice does no harm."""
    kept = [place for place, one in enumerate(skipped.events) if isinstance(one, Positions) and not one.is_trade]
    events, messages = [skipped.events[place] for place in kept], [skipped.messages[place] for place in kept]
    sources = [skipped.sources[place] for place in kept]
    return replace(skipped, events=events, messages=messages, sources=sources) if kept else None


class Session:
    """`proceed` is called often in the recovery, and may raise to end it. `clients` gets what must be closed."""

    def __init__(
        self, services: Services, config: PipelineConfig, clients: ExitStack, proceed: Callable[[], None]
    ) -> None:
        self.services, self.name = services, config.name
        self._elapsed, self._extra = services.host.elapsed, {"pipeline": config.name}
        self._topics = services.settings.topics
        self._outputs = Outputs(self._topics, services.settings.format)
        # Fencing comes first: once it returns, no earlier owner can add to the journal that is about to be read.
        self._writer = clients.enter_context(services.log.writer(self._topics.journal(config.name)))
        recorded = self._recover(config, proceed)
        with self._journal.while_unchanged():
            change = allowed_change(config, self.pipeline.config, services.settings)
            self.cursor, gaps = reconcile(recorded, services)
        if change:
            recorded = self._change(change, recorded)
        self._book_news = BookNews(self.pipeline.books, services) if self.pipeline.books else None
        self._intake = Intake(services, self.cursor.positions_in(self._topics.inputs), self.pipeline)
        clients.callback(self._intake.close)
        self._batch: _Batch | None = None
        self._stride = 1
        grace = getattr(self.pipeline.clock, "least_silence", 0) / SECOND
        self._idle_seconds = max(seconds(services.settings.idle), grace)
        self._lateness = Lateness(services, self.pipeline)
        self._lag_group = LagGroup(services, config.name)
        self._heard_at = self._reviewed_at = self._elapsed()
        self._awaits_overlap = self.cursor.had_until == self.pipeline.last_arrival != NEVER
        self._awaits_own_series = self.pipeline.last_arrival == NEVER
        if self.cursor != recorded:
            self._add_dead(gaps)
            self._commit()

    def _recover(self, config: PipelineConfig, proceed: Callable[[], None]) -> Cursor:
        recovery = Recovery(
            self.services, config, itertools.chain(self.services.store.valid(config.name), [None]), proceed
        )
        self.pipeline, self._journal, self._corrections = recovery.pipeline, recovery.journal, recovery.corrections
        self._snapshots = Snapshots(self.services, recovery)
        started = self._elapsed()
        for event in recovery.events():
            self.pipeline.feed((event,))
            proceed()
        self.pipeline.settle()
        self._snapshots.work_seconds = self._elapsed() - started
        self.offset = recovery.offset
        if recovery.is_cold:
            _log.warning("%s", _COLD_START, extra=self._extra)
        return recovery.cursor

    def _change(self, change: ConfigChange, cursor: Cursor) -> Cursor:
        """It has a record of its own. Returns the cursor after it, whose input positions have not moved."""
        entries: list[tuple[list[Step], Identity | None]]
        entries = [] if cursor.records else [([], self.pipeline.config.identity())]  # how a warm start began
        step = change_step(change)
        self._corrections.apply(step)  # first, so that one which cannot be made is never recorded
        entries.append(([step], None))
        for steps, identity in entries:
            cursor = replace(cursor, records=cursor.records + 1)
            entry = Entry(steps, cursor, self.pipeline.ticks, identity)
            self.offset = self._writer.write([entry.message(self._journal.topic)], lambda: None)
        self.cursor = replace(self.cursor, records=cursor.records)
        _log.warning("The config has changed: %s. All other state is kept.", change, extra=self._extra)
        self._snapshots.take_last(self.offset, cursor)  # so that a worker with the old config is refused at its start
        return cursor

    def step(self, wait: float) -> None:
        """Waits at most `wait` seconds for input, feeds what there is, and commits if it is time."""
        if not self._feed_rounds(self._elapsed()):
            has_output = self._batch is not None and self._batch.outputs
            self._intake.fill(0.0 if has_output else _BACKLOG_POLL if self._intake.is_behind else wait)
            self._feed_backlog()
        self._fire_idle_timer()
        batch = self._batch
        if batch and (batch.outputs or batch.is_full or self._elapsed() - batch.since >= _MAX_HOLD):
            self._commit()
        if self._batch is None:
            self._snapshots.take_if_due(self.offset, self.cursor)
        if self._elapsed() - self._reviewed_at >= _REVIEW_EVERY:
            self._review()

    def finish(self) -> None:
        """A clean stop, which leaves the next owner nothing to redo."""
        if self._batch or self._has_moved():
            self._commit()
        self._snapshots.take_last(self.offset, self.cursor)
        self._lag_group.mark(self.cursor)

    def _has_moved(self) -> bool:
        """Aborted input moves a position and feeds nothing. Unless that is recorded, its expiry looks like a gap."""
        return not self._intake.positions().items() <= self.cursor.positions.items()

    def _feed_backlog(self) -> None:
        started = self._elapsed()
        while not self._feed_rounds(started) and self._intake.is_behind:
            if self._elapsed() - started >= _MAX_BATCH:
                return
            self._intake.fill(_BACKLOG_POLL)

    def _feed_rounds(self, since: float) -> bool:
        """True if it stopped because the batch should be committed, and False if no round is ready."""
        started = now = self._elapsed()
        is_heard = is_due = False
        while rounds := self._intake.take(self._stride):
            batch, ticks = self._open_batch(), self.pipeline.ticks
            events = self._feed_news(batch, rounds)
            self._lateness.count(events)
            is_heard = is_heard or any(map(self._matters, events))
            # Trades that close no bar are cheap, and go in ever longer strides. A tick may take any time.
            # Each change of a book is published, and held against its limit.
            is_cheap = self.pipeline.ticks == ticks and not self._book_news
            self._stride = min(2 * self._stride, _MAX_STRIDE) if is_cheap else 1
            now = self._elapsed()
            if is_due := batch.is_full or now - since >= _MAX_BATCH:
                break
        self._snapshots.work_seconds += now - started
        if is_heard:
            self._heard_at, self._awaits_own_series = now, False
        return is_due

    def _feed_news(self, batch: _Batch, rounds: list[Round]) -> list[Data]:
        """Returns the events that were fed."""
        dead = [letter for one in rounds if one.dead for letter in one.dead]
        batch.inputs += len(dead) + sum([len(one.events) for one in rounds])
        batch.input_bytes += sum([one.size for one in rounds])
        if dead:
            self._add_dead(dead)
            batch.steps += set_aside(dead)
            rounds = [one for one in rounds if one.events]
        news = list(itertools.dropwhile(lambda one: not self._is_news(one.arrival), rounds))
        if self._book_news:
            news = [*filter(None, map(_whole_books, rounds[: len(rounds) - len(news)])), *news]
        settings = self.services.settings
        if step := self._corrections.window_step(settings.corrections, settings.dated_corrections):
            batch.steps.append(step)
            self._corrections.apply(step)
        if self._corrections.window:
            return [event for one in news for event in self._feed_correcting(batch, one)]
        events = [event for one in news for event in (one.events if len(one.events) == 1 else as_frames(one.events))]
        self._feed(batch, [one.messages for one in news], events)
        return events

    def _feed_correcting(self, batch: _Batch, news: Round) -> Sequence[Data]:
        """Event by event, since one may close the period that the next corrects. A correction is then fed, as late."""
        events, start = as_frames(news.events), 0
        for event in events:
            is_joined = isinstance(event, Frame) and isinstance(news.events[start], Observation)
            end = start + (len(event.series) if is_joined else 1)
            if changes := self._corrections.changes(event):
                self._restate(batch, changes)
            elif names := self._corrections.too_late(event):
                self._add_dead(news.too_late(start, end, names))
            self._feed(batch, [news.messages[start:end]], (event,))
            start = end
        return events

    def _restate(self, batch: _Batch, changes: list[Change]) -> None:
        before, step = standing(self.pipeline, self._outputs), {"kind": "correction", "changes": changes}
        batch.steps.append(step)
        self._corrections.apply(step)
        changed = changed_since(before, standing(self.pipeline, self._outputs))
        if self._book_news and self.pipeline.books:
            self._book_news.follow(self.pipeline.books)
            changed += self._book_news.messages()
        batch.changes += changes
        batch.add_outputs(list(revisions(changed, self._corrections.count, changes, self._outputs)))

    def _is_news(self, arrival: int) -> bool:
        """After a warm start, the input may begin by repeating what the replay had. Later on, old data is just late."""
        had_until = self.cursor.had_until
        if self._awaits_overlap:
            self._awaits_overlap = False
            both = f"The input starts at {to_iso(arrival)}, and the checkpoint's data ends at {to_iso(had_until)}."
            if arrival <= had_until:
                _log.info("%s Input up to then is skipped.", both, extra=self._extra)
            else:
                _log.warning("%s Check that no data lies between.", both, extra=self._extra)
        return arrival > had_until or self.pipeline.last_arrival > had_until

    def _matters(self, event: Data) -> bool:
        if isinstance(event, Positions):  # trades must not hold off the close
            return False
        return any(map(self.pipeline.clock.hears, event.series if isinstance(event, Frame) else (event.series,)))

    def _feed(self, batch: _Batch, steps: list[Step], events: Sequence[Event]) -> None:
        batch.steps += steps
        self._corrections.note(events)
        if (results := self.pipeline.feed(events)) or self._book_news:
            computed = self._elapsed()
            messages = [message for result in results for message in self._outputs.of_tick(result)]
            messages += self._book_news.messages() if self._book_news else []
            batch.results += results
            batch.add_outputs(messages)
            batch.encode_seconds += self._elapsed() - computed

    def _add_dead(self, letters: list[DeadLetter]) -> None:
        batch = self._open_batch()
        batch.dead += letters
        batch.outputs += [self._outputs.of_dead_letter(self.name, letter) for letter in letters]

    def _fire_idle_timer(self) -> None:
        """Never while input is waiting: a slow worker must not close a period that a replay would have kept open."""
        quiet = self._elapsed() - self._heard_at >= self._idle_seconds
        if quiet and self.pipeline.clock.is_waiting and not self._intake.is_behind and not self._intake.lag():
            now = self.services.host.now()
            self._feed(self._open_batch(), [now], (Idle(now),))
            self._heard_at = self._elapsed()

    def _open_batch(self) -> _Batch:
        if self._batch is None:
            self._batch = _Batch(self._elapsed())
        return self._batch

    def _commit(self) -> None:
        batch, started = self._open_batch(), self._elapsed()
        positions = self.cursor.positions | self._intake.positions()
        cursor = replace(self.cursor, records=self.cursor.records + 1, positions=positions)
        identity = None if self.cursor.records else self.pipeline.config.identity()
        entry = Entry(batch.steps, cursor, self.pipeline.ticks, identity)
        messages = [entry.message(self._journal.topic), *batch.outputs]
        self.offset = self._writer.write(messages, lambda: check_topics(cursor, self._journal, self.services))
        self.cursor, self._batch = cursor, None
        committed = self._elapsed()
        self._report(batch, batch.encode_seconds + committed - started)
        self.pipeline.settle()
        self._corrections.let_go()
        self._snapshots.work_seconds += self._elapsed() - committed

    def _report(self, batch: _Batch, publish_seconds: float) -> None:
        monitor = self.services.monitor
        monitor.committed(self.pipeline, batch.results, batch.inputs, publish_seconds)
        if self._book_news:
            self._book_news.report()
        if batch.changes:
            monitor.restated(self.pipeline, len(batch.changes))
            series, time, _, was, value = batch.changes[0]
            text = "Corrected values: %d. The first: %s of %s, from %r to %r."
            _log.warning(text, len(batch.changes), series, to_iso(time), was, value, extra=self._extra)
        for letter in batch.dead:
            monitor.rejected(self.name, letter.cause)
        if batch.dead:  # one line a commit, however many
            _log.warning("Dead letters: %d. The first: %s", len(batch.dead), batch.dead[0].detail, extra=self._extra)

    def _review(self) -> None:
        self._reviewed_at = self._elapsed()
        check_topics(self.cursor, self._journal, self.services)
        if self._batch is None and self._has_moved():
            self._commit()
        self.services.monitor.lag(self.name, self._intake.lag())
        self._lateness.report()
        self._lag_group.mark_in_background(self.cursor)
        if self._awaits_own_series and self.pipeline.last_arrival != NEVER:
            self._awaits_own_series = False
            wanted = ", ".join(sorted(self.pipeline.clock.input_series()))
            _log.warning("Input is coming, but so far none of its series: %s.", wanted, extra=self._extra)
