"""Where a moment falls: in which bar, and in which trading session."""

from bisect import bisect_right
from functools import lru_cache
from typing import NamedTuple

from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.base.times import DAY, Period, to_datetime, to_time

_EARLIEST, _LATEST = to_time("1900-01-01"), to_time("2200-01-01")


class Hours(NamedTuple):
    """A stretch of trading: a session, or half of one that has a break. `day` is the session's date."""

    start: int
    end: int
    session_start: int
    day: int


_ALWAYS = Hours(_EARLIEST, _LATEST, 0, 0)


def check_calendar(name: str) -> None:
    import exchange_calendars

    if name not in (names := exchange_calendars.get_calendar_names()):
        raise TickcastError(f"'{name}' is not a calendar, such as XNYS or XLON. {suggestion(name, names)}")


@lru_cache(maxsize=64)
def _hours_around(name: str, year: int) -> tuple[list[int], list[Hours]]:
    """The starts and the stretches of a year and a few weeks on either side, as far as the calendar reaches.

    The range is always given, as the library's default one depends on today's date.
    """
    import exchange_calendars
    import pandas as pd

    first, last = pd.Timestamp(year - 1, 12, 1), pd.Timestamp(year + 1, 1, 31)
    kind = type(exchange_calendars.get_calendar(name, "2024-01-01", "2024-01-31"))
    first, last = max(first, kind.bound_min() or first), min(last, kind.bound_max() or last)
    if first >= last:
        return [], []
    hours = []
    for day, session in exchange_calendars.get_calendar(name, first, last).schedule.iterrows():
        edges = [to_time(edge) for edge in session[["open", "break_start", "break_end", "close"]].dropna()]
        hours += [Hours(start, end, edges[0], to_time(day)) for start, end in zip(edges[::2], edges[1::2], strict=True)]
    return [one.start for one in hours], hours


class Grid:
    """The bars of a market that never closes, whose day runs from midnight UTC. It stands in for a `Period`."""

    def __init__(self, period: Period) -> None:
        self.period = period
        self.is_intraday = 0 < period.length < DAY

    def hours(self, time: int) -> Hours | None:
        """None outside trading hours."""
        return _ALWAYS

    def bar_at(self, time: int, hours: Hours) -> int:
        """The number of the bar that a trade belongs to."""
        return self.period.number(time)

    def number(self, time: int) -> int:
        """The number of the bar that a time names."""
        return self.period.number(time)

    def start(self, number: int) -> int:
        return self.period.start(number)

    def end(self, number: int) -> int:
        return self.period.end(number)

    def time_of_day(self, start: int) -> int | None:
        """How far into its session a bar starts; None for the session's last bar."""
        return start % DAY


class SessionGrid(Grid):
    """Bars within a day count from the open, and the last one may be short; their number is their start.

    Bars of a day or more hold whole sessions, by the sessions' own dates, and end with the last close.
    """

    def __init__(self, period: Period, calendar: str) -> None:
        super().__init__(period)
        self.calendar = calendar
        self._current = Hours(0, 0, 0, 0)

    def hours(self, time: int) -> Hours | None:
        if not self._current.start <= time < self._current.end:
            starts, hours = self._around(time)
            place = bisect_right(starts, time)
            if not place or time >= hours[place - 1].end:
                return None
            self._current = hours[place - 1]
        return self._current

    def session_on(self, day: int) -> Hours | None:
        return next((one for one in self._around(day)[1] if one.day == day), None)

    def bar_at(self, time: int, hours: Hours) -> int:
        if self.is_intraday:
            return time - (time - hours.start) % self.period.length
        return self.period.number(hours.day)

    def number(self, time: int) -> int:
        if not self.is_intraday:
            return self.period.number(time)
        hours = self.hours(time)
        return self.bar_at(time, hours) if hours else time

    def start(self, number: int) -> int:
        return number if self.is_intraday else self.period.start(number)

    def end(self, number: int) -> int:
        if self.is_intraday:
            hours = self.hours(number)
            return min(number + self.period.length, hours.end) if hours else number
        start, end = self.period.start(number), self.period.end(number)
        return max((one.end for one in self._around(end - 1)[1] if start <= one.day < end), default=end)

    def following(self, number: int) -> int | None:
        """The next bar in which the market is open; None beyond the calendar's reach."""
        end = self.end(number) if self.is_intraday else self.period.end(number)
        if self.is_intraday and self._current.start <= end < self._current.end:
            return end
        starts, hours = self._around(end)
        for one in hours[max(bisect_right(starts, end - 2 * DAY) - 1, 0) :]:
            if (one.end > end) if self.is_intraday else (one.day >= end):
                return self.bar_at(max(end, one.start), one)
        return None

    def time_of_day(self, start: int) -> int | None:
        hours = self.hours(start)
        if not self.is_intraday or hours is None:
            return 0
        following = start + self.period.length
        if following >= hours.end and self.hours(following) is None and self._is_last(hours):
            return None
        return start - hours.session_start

    def _is_last(self, hours: Hours) -> bool:
        return not any(one.day == hours.day and one.start > hours.start for one in self._around(hours.start)[1])

    def _around(self, time: int) -> tuple[list[int], list[Hours]]:
        return _hours_around(self.calendar, to_datetime(time).year) if _EARLIEST < time < _LATEST else ([], [])
