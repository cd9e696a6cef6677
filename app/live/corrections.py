"""Restates a pipeline when a recent value is corrected.

It keeps an earlier state of the pipeline, and the events since. A correction amends those events and feeds them to
that state again. Which state is kept depends on timing, but the result does not, since each one precedes the window.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from tickcast.connectors.messages.inputs import encode_event, event_of
from tickcast.connectors.messages.wire import unpack
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.stateful import State
from tickcast.engine.base.times import NEVER
from tickcast.engine.clocks.bars.clock import BarClock
from tickcast.engine.clocks.period import MAX_VALUE, PeriodClock
from tickcast.engine.events import Data, Event, Frame, Idle, Observation
from tickcast.engine.pipeline import Pipeline
from tickcast.live.changes import apply_change
from tickcast.live.journal import Decision, Step, events_of

_Stamp: TypeAlias = tuple[int, int | None]  # a value's time and known_at

_MAX_WEIGHT = 4_000_000  # of the events kept: 1 for a value, and `_EVENT_WEIGHT` for an event
_EVENT_WEIGHT = 10
_MAX_CACHED = 16
_REST_PER_COPY = 20  # so that copying a huge state takes at most a twentieth of the time


class Change(NamedTuple):
    series: str
    time: int
    known_at: int | None
    was: float
    value: float


@dataclass
class _Base:
    """The state before the event at `index`. It has had no value of a period after `newest`."""

    state: State
    index: int
    newest: int


def can_restate(pipeline: Pipeline) -> bool:
    """Under the bars clock a second value is another trade, and the release clock has vintages."""
    return isinstance(pipeline.clock, PeriodClock) and not isinstance(pipeline.clock, BarClock)


class Corrections:
    """Follows the journal: it must be told every event, by `note`, and every step of its own, by `apply`.

    `window` is the number of periods that can be corrected. `count` is that of the restatements so far.
    `on_step` is called before each step that is no event. `elapsed` is a clock in seconds.
    """

    def __init__(self, pipeline: Pipeline, elapsed: Callable[[], float], saved: State | None = None) -> None:
        self.pipeline, self._elapsed = pipeline, elapsed
        self.window, self.is_dated, self.count = 0, False, 0
        self.on_step: Callable[[Decision], None] = lambda _step: None
        self._floor = NEVER  # periods up to this one were fed before the window was opened
        self._events: list[Event] = []
        self._values: dict[_Stamp, dict[str, float]] = {}
        self._weight = 0
        self._base: State = {}
        self._next: _Base | None = None
        self._rests_until = 0.0
        self._heard = lru_cache(_MAX_CACHED)(self._places_heard)  # a panel's frames repeat their names
        if saved:
            self.window, self.is_dated, self.count = saved["window"], saved["is_dated"], saved["count"]
            self._floor, self._base = saved["floor"], saved["base"]
            self.note(Idle(one) if isinstance(one, int) else event_of(unpack(one)) for one in saved["events"])

    def state(self) -> State:
        events = [one.now if isinstance(one, Idle) else encode_event(one) for one in self._events]
        own = {"window": self.window, "is_dated": self.is_dated, "count": self.count}
        return own | {"floor": self._floor, "base": self._base, "events": events}

    def restart(self, pipeline: Pipeline) -> None:
        """Nothing that was fed so far can be corrected any more, as when the pipeline has had its config changed."""
        self.pipeline, self._next = pipeline, None
        self._heard.cache_clear()
        self._events, self._values, self._weight = [], {}, 0
        self.window *= can_restate(pipeline)
        self._base, self._floor = (pipeline.state(), self._newest()) if self.window else ({}, NEVER)

    def window_step(self, window: int, is_dated: bool) -> Decision | None:
        """The step that opens the window anew, if the settings have changed or too much is kept."""
        window *= can_restate(self.pipeline)
        is_dated = is_dated and bool(window)
        if (window, is_dated) == (self.window, self.is_dated) and self._weight <= _MAX_WEIGHT:
            return None
        return {"kind": "window", "periods": window, "is_dated": is_dated}

    def follow(self, steps: Iterable[Step]) -> Iterator[Event]:
        """The events of a journal record. Feed each before asking for the next."""
        for step in steps:
            if isinstance(step, dict):
                self.apply(step)
            else:
                self.note(events := events_of(step))
                yield from events
        self.let_go()

    def apply(self, step: Decision) -> None:
        self.on_step(step)
        if step["kind"] == "window":
            self.window, self.is_dated = step["periods"], step["is_dated"]
            self.restart(self.pipeline)
        elif step["kind"] == "config":
            apply_change(self.pipeline, step)
            self.restart(self.pipeline)
        elif step["kind"] == "correction":
            self._restate([Change(*one) for one in step["changes"]])

    def note(self, events: Iterable[Event]) -> None:
        """Takes the events that are about to be fed."""
        for event in events if self.window else ():
            values: dict[str, float] = {}
            if isinstance(event, Observation | Frame):
                if not self._heard(_names(event)):
                    continue
                values = self._usable(event)
                if values and self._clock.period.number(event.time) > self._horizon():
                    self._values.setdefault(self._stamp(event), {}).update(values)
            self._events.append(event)
            self._weight += _weight(event)

    def changes(self, event: Data) -> list[Change]:
        """What an event would correct: values of a closed period in the window, that differ from those that came."""
        if not isinstance(event, Observation | Frame) or (known := self._values.get(self._stamp(event))) is None:
            return []
        if not self._horizon() < self._clock.period.number(event.time) <= self._clock.last_closed:
            return []
        return [
            Change(name, event.time, event.known_at, known[name], value)
            for name, value in self._usable(event).items()
            if known.get(name, value) != value
        ]

    def too_late(self, event: Data) -> set[str]:
        """The series of which an event has a value that is before the window, and is not their newest."""
        if not isinstance(event, Observation | Frame) or (event.known_at is not None and not self.is_dated):
            return set()
        clock = self._clock
        if (number := clock.period.number(event.time)) > min(self._horizon(), clock.last_closed):
            return set()
        return {name for name in self._usable(event) if clock.newest.get(name, NEVER) >= number}

    def let_go(self) -> None:
        """Drops what has left the window. Call it between ticks, when the time for a copy can be spared."""
        if not self.window:
            return
        if self._next and self._next.newest <= (horizon := self._horizon()):
            self._base, self._events, self._next = self._next.state, self._events[self._next.index :], None
            self._weight = sum(map(_weight, self._events))
            number = self._clock.period.number
            self._values = {stamp: known for stamp, known in self._values.items() if number(stamp[0]) > horizon}
        is_rested = (started := self._elapsed()) >= self._rests_until or self._weight > _MAX_WEIGHT // 8
        if self._next is None and self._events and is_rested:
            self._next = _Base(self.pipeline.state(), len(self._events), self._newest())
            self._rests_until = started + _REST_PER_COPY * (self._elapsed() - started)

    def _restate(self, changes: Sequence[Change]) -> None:
        amended: dict[_Stamp, dict[str, float]] = {}
        for change in changes:
            amended.setdefault(self._stamp(change), {})[change.series] = change.value
        if not amended.keys() <= self._values.keys():
            raise TickcastError(f"The journal of '{self.pipeline.config.name}' corrects a value that it never fed.")
        for stamp, values in amended.items():
            self._values[stamp].update(values)
        for index, event in enumerate(self._events):
            if isinstance(event, Observation | Frame) and (new := amended.get(self._stamp(event))):
                self._events[index] = _amended(event, new)
        pipeline, cut = self.pipeline, self._next.index if self._next else 0
        # Series that it does not read moved `last_arrival`, and are not fed again. Nor are warnings given again.
        last_arrival, hooks = pipeline.last_arrival, (pipeline.on_stage, pipeline.on_skipped)
        Pipeline.__init__(pipeline, pipeline.config, pipeline.device)  # in place, since many hold it
        pipeline.restore(deepcopy(self._base))
        for index, event in enumerate(self._events):
            if self._next and index == cut:
                self._next.state = pipeline.state()
            pipeline.feed((event,))
        if self._next and cut == len(self._events):
            self._next.state = pipeline.state()
        pipeline.last_arrival, (pipeline.on_stage, pipeline.on_skipped) = last_arrival, hooks
        self.count += 1

    @property
    def _clock(self) -> PeriodClock:
        assert isinstance(self.pipeline.clock, PeriodClock)
        return self.pipeline.clock

    def _horizon(self) -> int:
        """The last period that is beyond correction."""
        return max(self._floor, self._clock.last_closed - self.window)

    def _newest(self) -> int:
        return max([self._clock.last_closed, *self._clock.open])

    def _stamp(self, one: Observation | Frame | Change) -> _Stamp:
        return one.time, None if self.is_dated else one.known_at

    def _usable(self, event: Observation | Frame) -> dict[str, float]:
        names, values = _names(event), event.values.tolist() if isinstance(event, Frame) else (event.value,)
        return {names[at]: values[at] for at in self._heard(names) if -MAX_VALUE < values[at] < MAX_VALUE}

    def _places_heard(self, names: tuple[str, ...]) -> list[int]:
        return [place for place, name in enumerate(names) if self.pipeline.clock.hears(name)]


def _names(event: Observation | Frame) -> tuple[str, ...]:
    return event.series if isinstance(event, Frame) else (event.series,)


def _pairs(event: Observation | Frame) -> Iterator[tuple[str, float]]:
    return zip(_names(event), event.values.tolist() if isinstance(event, Frame) else (event.value,), strict=True)


def _amended(event: Observation | Frame, new: dict[str, float]) -> Frame:
    """A value that the clock did not take stays as it is, so that the same periods close at the same events."""
    values = [new.get(name, value) if -MAX_VALUE < value < MAX_VALUE else value for name, value in _pairs(event)]
    return Frame(_names(event), event.time, values, event.known_at)


def _weight(event: Event) -> int:
    return _EVENT_WEIGHT + len(getattr(event, "values", getattr(event, "rows", ())))
