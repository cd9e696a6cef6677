"""The usual clock: a tick is one closed period."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from tickcast.engine.base.arrays import Bools
from tickcast.engine.base.counts import Counts
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.settings import Duration, PeriodText, Settings, checked_by
from tickcast.engine.base.stateful import State
from tickcast.engine.base.times import DAY, NEVER, Period, parse_duration
from tickcast.engine.clocks.bars.sessions import Grid, SessionGrid, check_calendar
from tickcast.engine.clocks.protocol import Clock, Outcomes, Slot, Tick
from tickcast.engine.clocks.schedule import Schedule
from tickcast.engine.clocks.sums import RecentSums
from tickcast.engine.events import Event, Frame, Idle, Observation, OutsideForecast, Vintage
from tickcast.engine.features.series import Features
from tickcast.engine.spec import PipelineSpec

MAX_VALUE = 1e100  # its square, and sums of squares, stay finite
_MAX_OPEN_PERIODS = 1000


class PeriodSettings(Settings):
    earlier_defaults: ClassVar = {"0.2": {"full_grace": False}}

    period: PeriodText = "1d"
    """The length of a tick: a number and `ms`, `s`, `m`, `h`, `d`, `w`, `mo`, `q` or `y`."""
    grace: Duration = "0s"
    """How long after a period's end its values may still become known."""
    full_grace: bool = True
    """Whether an incomplete period has all of its `grace`, though a later one is complete or the feed falls idle."""
    patience: int = Field(3, ge=1)
    """For how many ticks a silent series is waited for."""
    calendar: Annotated[str, checked_by(check_calendar)] | None = None
    """An exchange's trading calendar, such as `XNYS`. It gives daily forecasts their dates, and changes no figure."""


class PeriodClock(Clock):
    """Closes a period when every live source has reported, when event time passes its end by `grace`, or on `Idle`.

    A source is a series or an outside expert's horizon. It is live if it reported within `patience` ticks. Horizons
    count ticks, so a period without data is skipped. Where even a period's first value is published after its end,
    the grace runs from that value.
    """

    Settings = PeriodSettings
    state_fields = (
        *("ticks", "last_closed", "event_time", "open", "deadlines", "outside"),
        *("last_heard", "newest", "carried", "sums", "schedule"),
    )

    def __init__(self, settings: PeriodSettings, config: PipelineSpec, features: Features, counts: Counts) -> None:
        super().__init__(settings, config, features, counts)
        self.period = Period.parse(settings.period)
        self.grace = parse_duration(settings.grace)
        self.has_full_grace = settings.full_grace and self.grace > 0
        self.patience = settings.patience
        self.ticks = 0
        self.last_closed = NEVER  # a period's number
        self.event_time = NEVER
        self.open: dict[int, dict[str, float]] = {}
        self.deadlines: dict[int, int] = {}  # open period -> the event time after which it closes
        self.outside: dict[int, dict[str, list[Any]]] = {}  # period -> source -> [expert, target, horizon, density]
        self.last_heard: dict[str, int] = {}  # live source -> tick
        self.newest: dict[str, int] = {}  # series -> the last period of which a value was taken
        self.carried: dict[str, float] = {}  # late values, for the next tick
        self.sums = RecentSums(features.targets.names, config.horizons[-1])
        self.schedule = Schedule(self._grid(settings))
        self._all_targets: Bools = np.ones(0, bool)
        self._ignored = frozenset(config.ignore)

    def _grid(self, settings: PeriodSettings) -> Grid:
        if settings.calendar and 0 < self.period.length < DAY:
            raise TickcastError('To follow a calendar within the day, set clock.kind = "bars".')
        return SessionGrid(self.period, settings.calendar) if settings.calendar else Grid(self.period)

    def accept(self, event: Event) -> Iterator[Tick]:
        if isinstance(event, Idle):
            yield from self._close_through(max(self.open, default=NEVER))
        elif isinstance(event, Vintage):
            for time, value in zip(event.times.tolist(), event.values.tolist(), strict=True):
                if self.period.number(time) > self.newest.get(event.series, NEVER):
                    yield from self.accept(Observation(event.series, time, value, event.known_at))
        elif isinstance(event, OutsideForecast):
            yield from self._accept_outside(event)
        elif isinstance(event, Observation | Frame) and (values := self._usable(event)):
            number = self.period.number(event.time)
            yield from self._advance(number, event.known_at)
            if number <= self.last_closed:
                self._set_aside(number, values, event.known_at)
            else:
                if number not in self.open:
                    self.open[number] = {}
                    self.deadlines[number] = max(self.period.end(number), event.known_at or NEVER) + self.grace
                self.open[number].update(values)
                yield from self._close_if_complete(number)

    def slots(self, tick: Tick) -> Sequence[tuple[Slot, Bools]]:
        values = self.features.targets.values
        if self._all_targets.size != values.size:
            self._all_targets = np.ones(values.size, bool)
        if self.config.cumulative:
            self.sums.add(values)
        dated, last = self.schedule.outcome_time, self.last_closed
        return [
            (Slot(horizon, tick.index + horizon, dated(last, self.ticks, horizon)), self._all_targets)
            for horizon in self.config.horizons
        ]

    def outcomes(self, tick: Tick, slot: Slot, pending: Bools) -> Outcomes | None:
        if slot.due != tick.index:
            return None
        values = self.features.targets.values[: pending.size]
        if self.config.cumulative and slot.horizon > 1:
            values = values + self.sums.last(slot.horizon - 1)[: pending.size]
        return Outcomes(
            tick.time, values if pending is self._all_targets else np.where(pending, values, math.nan), pending
        )

    @property
    def is_waiting(self) -> bool:
        return bool(self.open)

    @property
    def least_silence(self) -> int:
        """The microseconds of silence before which a live feed must not be called idle."""
        return self.grace * self.has_full_grace

    def hears(self, series: str) -> bool:
        return series not in self._ignored and (self._hears_everything or series in self.features.series)

    @property
    def _hears_everything(self) -> bool:
        return self.features.wants_everything or self.config.targets_everything

    def _usable(self, event: Observation | Frame) -> dict[str, float]:
        """The values that are present, in range, and of series that the pipeline reads."""
        if isinstance(event, Frame):
            values = dict(zip(event.series, event.values.tolist(), strict=True))
        else:
            values = {event.series: event.value}
        if not self._hears_everything:
            values = {name: value for name, value in values.items() if name in self.features.series}
        for name in self._ignored:
            values.pop(name, None)
        for name in [name for name, value in values.items() if not -MAX_VALUE < value < MAX_VALUE]:
            if not math.isnan(values.pop(name)):
                self.counts.add("out_of_range", name)
        if not values.keys() <= self.newest.keys():
            for name in sorted(values.keys() - self.newest.keys()):
                if len(self.newest) < self.config.max_series or name in self.features.series:
                    self.newest[name] = NEVER
                else:
                    del values[name]
                    self.counts.add("too_many_series", name)
        return values

    def _accept_outside(self, event: OutsideForecast) -> Iterator[Tick]:
        wanted = event.expert in self.outside_experts and event.horizon in self.config.horizons
        if not wanted or event.series not in self.features.series:
            self.counts.add("unknown_expert", event.expert)
            return
        source = f"{event.expert} | {event.series} | {event.horizon}"
        number = self.period.number(event.time)
        yield from self._advance(number, event.known_at)
        if number <= self.last_closed:
            self.counts.add("late", event.expert)
            self._wait_for_if_punctual(source, number, event.known_at)
        else:
            self.outside.setdefault(number, {})[source] = [event.expert, event.series, event.horizon, event.density]
            yield from self._close_if_complete(number)

    def _advance(self, number: int, known_at: int | None) -> Iterator[Tick]:
        """Moves event time on, and closes the periods whose grace it has passed."""
        self.event_time = max(self.event_time, self.period.end(number) if known_at is None else known_at)
        has_closed = False
        while self.open:
            oldest = min(self.open)
            is_due = self.event_time > self.deadlines[oldest] or len(self.open) > _MAX_OPEN_PERIODS
            if not (is_due or (has_closed and self.has_full_grace and self._is_complete(oldest))):
                break
            has_closed = True
            yield self._close(oldest)
        if len(self.outside) > _MAX_OPEN_PERIODS:
            del self.outside[min(self.outside)]

    def _set_aside(self, number: int, values: dict[str, float], known_at: int | None) -> None:
        """Counts late values. One that is news, and no outcome, stands in at the next tick if nothing newer comes."""
        for name, value in values.items():
            self.counts.add("late", name)
            if number > self.newest[name]:
                self._wait_for_if_punctual(name, number, known_at)
                if not self.is_target(name):
                    self.newest[name], self.carried[name] = number, value

    def _wait_for_if_punctual(self, source: str, number: int, known_at: int | None) -> None:
        """A source that was late only because nobody expected it is waited for from now on."""
        if number == self.last_closed:
            is_punctual = known_at is None or known_at <= self.period.end(number) + self.grace
        else:
            is_punctual = self.has_full_grace and self.event_time <= self.period.end(number) + self.grace
        if is_punctual:
            self.last_heard[source] = self.ticks

    def _close_if_complete(self, number: int) -> Iterator[Tick]:
        if self.has_full_grace:
            while self.open and self._is_complete(oldest := min(self.open)):
                yield self._close(oldest)
        elif number in self.open and self._is_complete(number):
            yield from self._close_through(number)

    def _is_complete(self, number: int) -> bool:
        heard: Any = self.open[number].keys()
        if number in self.outside:
            heard = heard | self.outside[number].keys()
        if self.ticks:
            return bool(heard >= self.last_heard.keys())
        # Nobody has been heard yet, so only the config can say who is expected.
        return not (self._hears_everything or self.outside_experts) and heard >= self.features.series

    def _close_through(self, number: int) -> Iterator[Tick]:
        for oldest in sorted(self.open):
            if oldest <= number:
                yield self._close(oldest)

    def _close(self, number: int) -> Tick:
        values, outside = self.open.pop(number), self.outside.pop(number, {})
        del self.deadlines[number]
        self.outside = {later: sources for later, sources in self.outside.items() if later > number}
        self.ticks += 1
        self.schedule.advance(self.last_closed, number)
        self.last_closed = number
        self.newest.update(dict.fromkeys(values, number))
        self.last_heard.update(dict.fromkeys([*values, *outside], self.ticks))
        if len(self.last_heard) > len(values) + len(outside):
            self.last_heard = {name: at for name, at in self.last_heard.items() if self.ticks - at < self.patience}
        if self.carried:
            values, self.carried = self.carried | values, {}
        densities = {(expert, target, horizon): density for expert, target, horizon, density in outside.values()}
        return Tick(self.ticks - 1, self.period.start(number), values, densities)

    def restore(self, state: State) -> None:
        super().restore({"schedule": self.schedule.state(), **state})  # release 0.2 kept none
