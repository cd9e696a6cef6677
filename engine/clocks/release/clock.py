"""The clock of macro data: a tick is a moment at which something was published."""

import math
from collections.abc import Iterator, Sequence
from difflib import get_close_matches

import numpy as np

from tickcast.engine.base.arrays import Bools
from tickcast.engine.base.counts import Counts
from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.base.stateful import State
from tickcast.engine.base.times import NEVER, Period, parse_duration
from tickcast.engine.clocks.period import MAX_VALUE
from tickcast.engine.clocks.protocol import Clock, Outcomes, Slot, Tick
from tickcast.engine.clocks.release.history import MAX_VALUES, History
from tickcast.engine.clocks.release.indicators import Indicators
from tickcast.engine.clocks.release.lags import cautious_lag, flat_lag
from tickcast.engine.clocks.release.news import MAX_NEWS_HORIZON
from tickcast.engine.clocks.release.settings import ReleaseSettings
from tickcast.engine.clocks.release.view import STALE_AFTER, Snapshot, View, period_numbers, period_starts
from tickcast.engine.events import Event, Frame, Idle, Observation, OutsideForecast, Vintage, arrival
from tickcast.engine.features.expressions import parse_expression
from tickcast.engine.features.series import Features
from tickcast.engine.features.transforms import split_steps
from tickcast.engine.spec import PipelineSpec

HINDSIGHT = "USREC"  # the NBER dates recessions a year or so later, so no such series becomes an indicator unasked


class ReleaseClock(Clock):
    """Releases that share a moment make one tick, which closes when a later one comes or on `Idle`.

    A horizon counts the target's periods from the one that holds the origin, and a period is forecast until its first
    release. Ticks carry no values: an expert that `reads_releases` asks for views of the vintages known now.
    """

    Settings = ReleaseSettings
    gives_vintages = True
    state_fields = ("ticks", "last_closed", "open", "touched", "outcome_release")

    def __init__(self, settings: ReleaseSettings, config: PipelineSpec, features: Features, counts: Counts) -> None:
        super().__init__(settings, config, features, counts)
        if config.targets_everything or config.cumulative:
            raise TickcastError("clock: the release clock needs named targets, and makes no cumulative forecasts.")
        self.settings = settings
        self.period = Period.parse(settings.period)
        self.outcome_number = settings.outcome
        self.lags = {series: parse_duration(lag) for series, lag in settings.lags.items()}
        self.ticks = 0
        self.last_closed = NEVER
        self.open: int | None = None  # the origin of the tick to come
        self.touched: dict[str, bool] = {}  # series released in it -> whether it lacks vintages
        self.histories: dict[str, History] = {}
        # target -> period forecast -> the count of releases that makes its outcome, or None while it is unpublished
        self.outcome_release: dict[str, dict[int, int | None]] = {target: {} for target in config.targets}
        self.lagged: list[str] = []  # the series that have come without vintages
        self.indicators: Indicators | None = None
        self.given_steps = {series: split_steps(steps) for series, steps in settings.transforms.items()}
        if named := sorted(self.given_steps.keys() & config.targets):
            raise TickcastError(f"clock.transforms: '{named[0]}' is a target, whose steps are set by transform.")
        self.named_steps: dict[str, tuple[str, ...]] = {}  # by series: those of the first view that was asked for
        self._views: dict[tuple[str, tuple[str, ...], bool], View] = {}
        self.targets = {target: self._view(target, features.transform, False) for target in config.targets}

    def view(self, expression: str, averaged: bool = False) -> View:
        """For an expert's constructor. It is brought up to date before each tick."""
        source, steps = parse_expression(expression)
        series = source.removesuffix("?")
        if " / " in series:
            raise TickcastError(f"'{expression}' is a ratio, and the release clock takes single series.")
        if series in self.config.ignore:
            raise TickcastError(f"'{series}' is an indicator, and is also listed in ignore.")
        self.features.of_source(source, (), subtracts=False)  # so that a replay checks that the data holds it
        return self._view(series, self.given_steps.get(series, steps), averaged)

    def every_series(self) -> Indicators:
        """For an expert's constructor. Asking makes the clock listen to all series."""
        if self.indicators is None:
            target = next(iter(self.targets.values()))
            self.indicators = Indicators(self.histories, self.given_steps, self.named_steps, target)
        return self.indicators

    def explains(self, horizon: int) -> bool:
        """Whether forecasts at this horizon come with the effect of each release."""
        return self.settings.news and horizon <= MAX_NEWS_HORIZON

    def accept(self, event: Event) -> Iterator[Tick]:
        if isinstance(event, Idle):
            after_open = NEVER if self.open is None else self.open + 1
            yield from self._close_before(max(self._idle_until(event.now), after_open))
        elif isinstance(event, OutsideForecast):
            self.counts.add("unknown_expert", event.expert)
        elif isinstance(event, Vintage):
            if self._admits(event.series):
                yield from self._close_before(event.known_at)
                self._take_vintage(event)
        elif isinstance(event, Observation | Frame) and (values := self._usable(event)):
            yield from self._close_before(arrival(event))
            for series, value in values.items():
                self._take_value(series, event.time, value, event.known_at)

    def slots(self, tick: Tick) -> Sequence[tuple[Slot, Bools]]:
        each = [self._slots_of(tick, target) for target in self.targets]
        return [(slot, np.array([slot in own for own in each])) for slot in sorted(set().union(*each))]

    def outcomes(self, tick: Tick, slot: Slot, pending: Bools) -> Outcomes | None:
        assert slot.outcome_time is not None
        pairs = zip(self.targets, pending.tolist(), strict=True)
        found = [self._outcome_of(tick, target, slot) if waits else None for target, waits in pairs]
        if all(value is None for value in found):
            return None
        return Outcomes(slot.outcome_time, np.array(found, float), np.array([value is not None for value in found]))

    def _slots_of(self, tick: Tick, target: str) -> Sequence[Slot]:
        times, now = self.histories[target].times, self.period.number(tick.time)
        awaited, releases = self.outcome_release[target], self.histories[target].releases
        for due in [due for due, at in awaited.items() if (self._overdue(due, tick) if at is None else at <= releases)]:
            del awaited[due]
        if not times.size or now - (newest := self.period.number(int(times[-1]))) > STALE_AFTER:
            return []
        unpublished = [horizon for horizon in self.config.horizons if now + horizon > newest]
        for horizon in unpublished:
            awaited.setdefault(now + horizon, None)
        return [Slot(horizon, now + horizon, self.period.start(now + horizon)) for horizon in unpublished]

    def _outcome_of(self, tick: Tick, target: str, slot: Slot) -> float | None:
        """None while it is still to come, and NaN if it will never be known."""
        assert slot.outcome_time is not None
        release = self.outcome_release[target][slot.due]
        if release is None:
            return math.nan if self._overdue(slot.due, tick) else None
        if self.histories[target].releases < release:
            return None
        return self.targets[target].value_at(slot.outcome_time)

    @property
    def is_waiting(self) -> bool:
        return self.open is not None or any(history.held for history in self.histories.values())

    def hears(self, series: str) -> bool:
        if series in self.histories or self.indicators is None:
            return series in self.histories
        return series not in self.config.ignore and not series.upper().startswith(HINDSIGHT)

    def input_series(self) -> set[str]:
        # A lag may be left over from a model that was removed, so only one that looks misspelt is refused.
        for series in sorted(self.lags.keys() - self.histories.keys()) if self.indicators is None else ():
            if near := get_close_matches(
                series.casefold(), map(str.casefold, self.histories.keys() - self.lags), 1, 0.8
            ):
                raise TickcastError(f"clock.lags: no model reads '{series}'. {suggestion(near[0], self.histories)}")
        return super().input_series()

    def state(self) -> State:
        state = super().state() | {"histories": {series: one.state() for series, one in self.histories.items()}}
        if self.settings.news or self.indicators:  # the next release is set against these
            state["views"] = {view.key: view.now.state() for view in self._all_views()}
            state["lagged"] = list(self.lagged)
        return state | ({"indicators": self.indicators.state()} if self.indicators else {})

    def restore(self, state: State) -> None:
        super().restore(state)
        for series, saved in state["histories"].items():
            self._history(series).restore(saved)
        if self.indicators:
            self.indicators.restore(state["indicators"])
        self.lagged = list(state.get("lagged", self.counts.by_cause.get("not_real_time", ())))
        for view in self._all_views() if "views" in state else ():
            view.now = Snapshot.restored(state["views"][view.key])

    def _all_views(self) -> list[View]:
        return [*self._views.values(), *(self.indicators.views() if self.indicators else ())]

    def _view(self, series: str, steps: tuple[str, ...], averaged: bool) -> View:
        self.named_steps.setdefault(series, steps)
        return self._views.setdefault((series, steps, averaged), View(self._history(series), steps, averaged))

    def _history(self, series: str) -> History:
        if series not in self.histories:
            self.histories[series] = History(series, self.period, self._lag_of, self.is_target(series))
        return self.histories[series]

    def _admits(self, series: str) -> bool:
        if series not in self.histories and self.hears(series):
            if len(self.histories) < self.config.max_series:
                self._history(series)
            else:
                self.counts.add("too_many_series", series)
        return series in self.histories

    def _lag_of(self, series: str, frequency: Period) -> int:
        if series in self.lags:
            return self.lags[series]
        return cautious_lag(series, frequency) if self.settings.default_lags == "cautious" else flat_lag(frequency)

    def _end_of_period(self, time: int) -> int:
        return self.period.end(self.period.number(time))

    def _overdue(self, due: int, tick: Tick) -> bool:
        return tick.time >= self.period.start(due + 2 * STALE_AFTER)

    def _usable(self, event: Observation | Frame) -> dict[str, float]:
        if isinstance(event, Frame):
            pairs = list(zip(event.series, event.values.tolist(), strict=True))
        else:
            pairs = [(event.series, event.value)]
        values = {}
        for series, value in pairs:
            if math.isnan(value) or not self._admits(series):
                continue
            if abs(value) < MAX_VALUE:
                values[series] = value
            else:
                self.counts.add("out_of_range", series)
        return values

    def _take_vintage(self, vintage: Vintage) -> None:
        history, usable = self.histories[vintage.series], abs(vintage.values) < MAX_VALUE
        if huge := int((abs(vintage.values) >= MAX_VALUE).sum()):
            self.counts.add("out_of_range", vintage.series, huge)
        if vintage.known_at < history.known_at:
            self.counts.add("superseded", vintage.series)
            return
        early = usable & (vintage.times >= self._end_of_period(vintage.known_at))
        if early.any():
            self.counts.add("future_period", vintage.series, int(early.sum()))
        times, values = vintage.times[usable & ~early], vintage.values[usable & ~early]
        if history.is_target:
            numbers, last = np.unique(period_numbers(self.period, times[::-1].copy()), return_index=True)
            if numbers.size < times.size:
                self.counts.add("shared_period", vintage.series, times.size - numbers.size)
            times, values = period_starts(self.period, numbers), values[::-1][last]
        if times.size and history.replace(times, values, vintage.known_at):
            self._join_tick(vintage.series, vintage.known_at, False)

    def _take_value(self, series: str, time: int, value: float, known_at: int | None) -> None:
        history = self.histories[series]
        if history.is_target:
            time = self.period.start(self.period.number(time))
        before = history.held.get(time, history.value_at(time))
        if known_at is not None:
            if time >= self._end_of_period(known_at):
                self.counts.add("future_period", series)
            elif known_at < history.known_at and before not in (None, value):
                self.counts.add("superseded", series)
            elif history.put(time, value, known_at):
                self._join_tick(series, known_at, False)
        elif len(history.held) >= MAX_VALUES:
            self.counts.add("late", series)
        elif before != value:
            self.counts.add("not_real_time", series)
            if before is not None and history.is_target:
                self.counts.add("shared_period", series)
            if not history.held and series not in self.lagged:
                self.lagged.append(series)
            history.hold(time, value)

    def _join_tick(self, series: str, known_at: int, lagged: bool) -> None:
        """A release that comes after its moment has closed is dated a microsecond later, so that origins only rise."""
        self.open = max(known_at, self.last_closed + 1, NEVER if self.open is None else self.open)
        self.touched[series] = lagged

    def _idle_until(self, now: int | None) -> int:
        """The end of the data publishes all held values that are due before `end`. The wall clock publishes only those
        that have just come due, since older ones are history on its way in, which other releases may still precede.
        """
        if now is None:
            return self.end
        oldest = self._next_due()
        recent = oldest is not None and oldest >= self.period.start(self.period.number(now) - 1)
        return now + 1 if recent else NEVER

    def _next_due(self) -> int | None:
        return min((one.next_due for one in self.histories.values() if one.next_due is not None), default=None)

    def _close_before(self, limit: int) -> Iterator[Tick]:
        """The ticks of all moments before `limit`, with the held values that come due at each."""
        while (moment := min(one for one in (self.open, self._next_due(), limit) if one is not None)) < limit:
            for series, history in self.histories.items():
                while history.next_due is not None and history.next_due <= moment:
                    history.release_held()
                    self._join_tick(series, moment, True)
            yield self._close()

    def _close(self) -> Tick:
        assert self.open is not None
        refused = set()
        for view in self._all_views():
            view.refresh()
            if view.newest_refused and not view.averaged:
                refused.add(view.history.name)
        if self.indicators:
            self.indicators.review(self.open, self.touched)
        for series, lagged in sorted(self.touched.items()):
            if series in refused:
                self.counts.add("not_positive", series)
            if series in self.targets:
                self._note_first_releases(series, 1 if lagged else self.outcome_number)
        self.ticks, self.last_closed, self.open, self.touched = self.ticks + 1, self.open, None, {}
        return Tick(self.ticks - 1, self.last_closed, {})

    def _note_first_releases(self, target: str, outcome_number: int) -> None:
        history, awaited = self.histories[target], self.outcome_release[target]
        for due, release in awaited.items():
            if release is None and history.value_at(self.period.start(due)) is not None:
                awaited[due] = history.releases + outcome_number - 1


def monthly_clock(clock: Clock, kind: str) -> ReleaseClock:
    """The clock, for an expert that reads monthly indicators and a monthly or quarterly target."""
    if not isinstance(clock, ReleaseClock):
        raise TickcastError(f'{kind} needs the release clock. Set clock.kind = "release".')
    if clock.period.months not in (1, 3):
        raise TickcastError(f"{kind} needs a target that is monthly or quarterly, and clock.period is not 1mo or 1q.")
    return clock
