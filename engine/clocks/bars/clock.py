"""A clock that makes bars, and their realized variance, from trades or from shorter bars."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple
from typing import Annotated, Literal, cast

from pydantic import Field

from tickcast.engine.base.counts import Counts
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.settings import Duration, checked_by
from tickcast.engine.base.stateful import State
from tickcast.engine.base.times import DAY, NEVER, Period, parse_duration
from tickcast.engine.clocks.bars.bar import FIELDS, MEASURES, PRICE, Bar, PrintFilter, Quote
from tickcast.engine.clocks.bars.sessions import Grid, Hours, SessionGrid, check_calendar
from tickcast.engine.clocks.period import MAX_VALUE, PeriodClock, PeriodSettings
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.events import Event, Frame, Idle, Observation
from tickcast.engine.features.series import Features
from tickcast.engine.spec import PipelineSpec

_BARE_FIELDS = {spelling: field for field in FIELDS for spelling in (field, field.capitalize())}  # LOW is a ticker
_FEW_BARS = 100  # open at once; far from the number at which the oldest is closed by force


class BarSettings(PeriodSettings):
    calendar: Annotated[str, checked_by(check_calendar)] | None = None
    """An exchange's trading calendar, such as `XNYS`. Without one, a day runs from midnight to midnight UTC."""
    sampling: Duration = "5m"
    """The length of the returns behind realized variance."""
    input_bars: Duration | None = None
    """The length of the bars that come in, if they are stamped at their start. Not for trades."""
    stamped: Literal["start", "end"] = "start"
    """Whether the bars that come in are stamped at their start or at their end."""
    bad_print: float | None = Field(None, gt=0.0)
    """Turns the filter for bad prints on: the smallest move, in percent, that it doubts."""


class BarClock(PeriodClock):
    """A tick is one bar. A series `X` gives its last value as `X`, and the MEASURES as `X.high`, `X.rv` and so on.

    Coming in, `X.open`, `X.high`, `X.low` and `X.volume` belong to `X`. Where the targets are of one instrument, the
    bare names `open`, `high`, `low` and `volume` are its own, coming in and going out.

    A bar closes when event time or an `Idle` passes its end by `grace`; or as soon as every live instrument has sent
    its last part, if the settings tell which that is.
    """

    Settings = BarSettings

    def __init__(self, settings: BarSettings, config: PipelineSpec, features: Features, counts: Counts) -> None:
        super().__init__(settings, config, features, counts)
        self.settings = settings
        self.sampling = parse_duration(settings.sampling)
        self.input_length = parse_duration(settings.input_bars) if settings.input_bars else 0
        self._check(self.period)
        self.grid = self.schedule.grid
        self.period = cast("Period", self.grid)
        self.bars: dict[int, dict[str, Bar]] = {}  # by number and instrument
        self.filters: dict[str, PrintFilter] = {}
        self._targeted = {_split_measure(target)[0] for target in config.targets}
        self._main = next(iter(self._targeted)) if len(self._targeted) == 1 else None
        self._asked: dict[str, dict[str, str]] = {}  # instrument -> series that a feature reads -> its measure
        self._asked_of = 0  # the number of series that features read when `_asked` was made
        self._routes: dict[str, tuple[str, str] | None] = {}
        # Since a bar last opened or closed: the series that came, and for some a bar and the end of `_start_run`.
        self._traded: set[str] = set()
        self._runs: dict[str, tuple[Bar, int]] = {}

    def _grid(self, settings: PeriodSettings) -> Grid:
        return SessionGrid(self.period, settings.calendar) if settings.calendar else Grid(self.period)

    def _check(self, period: Period) -> None:
        if not self.sampling:
            raise TickcastError("clock.sampling must be longer than 0.")
        if self.input_length and (period.length or DAY) % self.input_length:
            raise TickcastError("clock.period must be a whole number of clock.input_bars.")
        if self.settings.calendar and period.length > DAY and period.length % DAY:
            raise TickcastError("With clock.calendar, a clock.period over a day must be whole days.")

    def skim(self, events: Iterable[Event], heard_until: Callable[[int], None]) -> Iterator[Event]:
        """Takes in the trades that only move their bar's price, and yields the other events, for `accept`.

        Each is to be accepted before the next is asked for. `heard_until` gets the latest time among the trades taken.
        """
        latest = NEVER

        def catch_up() -> None:
            if latest != NEVER:
                self.event_time = max(self.event_time, latest + 1)
                heard_until(latest)

        try:
            for event in events:
                if type(event) is Observation and event.known_at is None and (run := self._runs.get(event.series)):
                    (bar, until), time, price = run, event.time, event.value
                    if bar.last_time <= time < until and -MAX_VALUE < price < MAX_VALUE:
                        bar.add_next_price(price, time)
                        if time > latest:
                            latest = time
                        continue
                catch_up()
                yield event
        finally:
            catch_up()

    def _start_run(self, trade: Observation) -> None:
        """Most trades only move their bar's price. This works out until when the next of a series will be such."""
        route, time, settings = self._routes.get(trade.series), trade.time, self.settings
        is_plain = settings.stamped == "start" and settings.bad_print is None and not self.input_length
        if not (is_plain and route and route[1] == PRICE) or self.outside_experts:
            return
        if (hours := self.grid.hours(time)) is None:
            return
        number = self.grid.bar_at(time, hours)
        bar, deadline = self.bars.get(number, {}).get(route[0]), min(self.deadlines.values(), default=NEVER)
        if bar and bar.last_time == time and self.event_time <= deadline and len(self.open) <= _FEW_BARS:
            interval_end = time + self.sampling - (time - hours.session_start) % self.sampling
            self._runs[trade.series] = bar, min(interval_end, self.grid.end(number), hours.end, deadline)

    def accept(self, event: Event) -> Iterator[Tick]:
        if isinstance(event, Observation | Frame):
            if quotes := self._quotes(event):
                yield from self._accept_quotes(quotes, event.time, event.known_at)
                if isinstance(event, Observation) and event.known_at is None and event.series in self._traded:
                    self._start_run(event)
                elif isinstance(event, Observation):
                    self._traded.add(event.series)
        elif isinstance(event, Idle) and event.now is not None:  # a lull within a bar does not end it
            ended = [number for number, deadline in self.deadlines.items() if deadline <= event.now]
            yield from self._close_through(max(ended, default=NEVER))
        else:
            yield from super().accept(event)

    def hears(self, series: str) -> bool:
        instrument = self._split(series)[0]
        return series not in self._ignored and (self._hears_everything or instrument in self._wanted())

    def input_series(self) -> set[str]:
        return {self._split(name)[0] for name in self.features.required}

    def _split(self, series: str) -> tuple[str, str]:
        """The instrument and the measure."""
        if self._main and series in _BARE_FIELDS and series != self._main:
            return self._main, _BARE_FIELDS[series]
        return _split_measure(series)

    def _wanted(self) -> dict[str, dict[str, str]]:
        if self._asked_of != len(self.features.series):
            self._asked, self._asked_of, self._routes = {}, len(self.features.series), {}
            for series in sorted(self.features.series):
                instrument, measure = self._split(series)
                self._asked.setdefault(instrument, {})[series] = measure
        return self._asked

    def _route(self, series: str) -> tuple[str, str] | None:
        """The instrument and the field of a series that comes in; None if nothing reads it."""
        if len(self._routes) > 10 * self.config.max_series:
            self._routes = {}
        instrument, field = self._split(series)
        is_measured = any(measure != PRICE for measure in self._wanted().get(instrument, {}).values())
        is_read = self.hears(series) and (field == PRICE or (field in FIELDS and is_measured))
        return self._routes.setdefault(series, (instrument, field) if is_read else None)

    def _quotes(self, event: Observation | Frame) -> dict[str, Quote]:
        self._wanted()
        pairs = (
            zip(event.series, event.values.tolist(), strict=True)
            if isinstance(event, Frame)
            else [(event.series, event.value)]
        )
        quotes: dict[str, Quote] = {}
        for series, value in pairs:
            route = self._routes[series] if series in self._routes else self._route(series)
            if route is None or value != value:
                continue
            if not -MAX_VALUE < value < MAX_VALUE:
                self.counts.add("out_of_range", series)
            elif route[0] in self.newest or self._admit(route[0]):
                quotes.setdefault(route[0], {})[route[1]] = value
        return quotes

    def _admit(self, instrument: str) -> bool:
        if len(self.newest) < self.config.max_series or instrument in self._wanted():
            self.newest[instrument] = NEVER
            return True
        self.counts.add("too_many_series", instrument)
        return False

    def _accept_quotes(self, quotes: dict[str, Quote], stamp: int, known_at: int | None) -> Iterator[Tick]:
        ends_at_stamp = self.settings.stamped == "end"
        time = stamp - ends_at_stamp
        yield from self._advance(0, max(time + 1, known_at or NEVER))
        hours = self.grid.hours(time) or self._keep_dated(quotes, stamp)
        if hours is None:
            return
        number = self.grid.bar_at(time, hours)
        if number <= self.last_closed:
            for instrument in quotes:
                self.counts.add("late", instrument)
                self._wait_for_if_punctual(instrument, number, known_at)
            return
        interval = (time - hours.session_start) // self.sampling
        for instrument, given in quotes.items():
            if quote := self._cleaned(instrument, given, hours.session_start):
                self._bar(number, instrument, known_at).add(quote, time, hours.session_start, interval)
        until = stamp if ends_at_stamp else stamp + self.input_length
        if (ends_at_stamp or self.input_length) and number in self.open and until >= self.grid.end(number):
            for instrument, quote in quotes.items():
                if PRICE in quote:
                    self.open[number] |= self._values_of(number, instrument)
            yield from self._close_if_complete(number)

    def _keep_dated(self, quotes: dict[str, Quote], stamp: int) -> Hours | None:
        """Drops what comes outside trading hours, but for a predictor's daily value, which bears only its date."""
        session = None
        if isinstance(self.grid, SessionGrid) and not self.grid.is_intraday and stamp % DAY == 0:
            session = self.grid.session_on(stamp)
        for instrument in list(quotes):
            if session is None or instrument in self._targeted or self.config.targets_everything:
                self.counts.add("outside_session", instrument)
                del quotes[instrument]
        return session if quotes else None

    def _cleaned(self, instrument: str, quote: Quote, session: int) -> Quote:
        price = quote.get(PRICE, math.nan)
        if price < quote.get("low", price) or price > quote.get("high", price):  # as an adjusted close may be
            self.counts.add("outside_own_range", instrument)
            quote = {field: value for field, value in quote.items() if field in (PRICE, "volume")}
        if self.settings.bad_print is None or not self._is_filtered(instrument):
            return quote
        if instrument not in self.filters:
            self.filters[instrument] = PrintFilter()
        clean = self.filters[instrument].clean(quote, session, self.settings.bad_print / 100.0)
        if len(clean) < len(quote):
            self.counts.add("bad_print", instrument)
        return clean

    def _is_filtered(self, instrument: str) -> bool:
        """Targets and a panel are prices. A predictor, such as a rate, need not be."""
        return instrument in self._targeted or self._hears_everything

    def _bar(self, number: int, instrument: str, known_at: int | None) -> Bar:
        if number not in self.open:
            self.open[number], self.bars[number] = {}, {}
            self._runs, self._traded = {}, set()
            self.deadlines[number] = max(self.grid.end(number), known_at or NEVER) + self.grace
        if instrument not in self.bars[number]:
            self.bars[number][instrument] = Bar()
        return self.bars[number][instrument]

    def _values_of(self, number: int, instrument: str) -> dict[str, float]:
        bar = self.bars[number].get(instrument)
        if bar is None or math.isnan(bar.close):
            return {}
        values = {series: bar.measure(measure) for series, measure in self._wanted().get(instrument, {}).items()}
        return {series: value for series, value in values.items() if value == value} | {instrument: bar.close}

    def _close(self, number: int) -> Tick:
        for instrument in self.bars[number]:
            self.open[number] |= self._values_of(number, instrument)
        del self.bars[number]
        self._runs, self._traded = {}, set()
        return super()._close(number)

    def state(self) -> State:
        bars = {number: {name: list(astuple(bar)) for name, bar in own.items()} for number, own in self.bars.items()}
        filters = {name: list(astuple(one)) for name, one in self.filters.items()}
        return super().state() | {"bars": bars, "filters": filters}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.bars = {
            number: {name: Bar(*fields) for name, fields in own.items()} for number, own in state["bars"].items()
        }
        self.filters = {name: PrintFilter(*fields) for name, fields in state["filters"].items()}


def _split_measure(series: str) -> tuple[str, str]:
    instrument, _, measure = series.rpartition(".")
    return (instrument, measure) if instrument and measure in MEASURES else (series, PRICE)
