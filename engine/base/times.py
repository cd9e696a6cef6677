"""Times and periods. A time is an integer count of microseconds since 1970-01-01 UTC."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache

import numpy as np

from tickcast.engine.base.errors import TickcastError

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
NEVER = -(2**62)  # earlier than any time

TimeLike = int | np.integer | str | date | datetime | np.datetime64

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FIRST_MONDAY = 4 * DAY
_FIXED_UNITS = {"ms": SECOND // 1000, "s": SECOND, "m": MINUTE, "h": HOUR, "d": DAY, "w": 7 * DAY}
_MONTH_UNITS = {"mo": 1, "q": 3, "y": 12}
_SPAN = re.compile(r"(\d+)\s*([a-z]+)")


def to_time(moment: TimeLike) -> int:
    """Microseconds since the epoch. Text is ISO 8601, and a time without a zone is UTC."""
    if type(moment) is int:
        return moment
    is_time = isinstance(moment, TimeLike) or hasattr(moment, "day")  # a pandas Period is no date
    if not is_time or isinstance(moment, bool) or moment != moment:  # NaT differs from itself
        raise TickcastError(f"{moment!r} is not a time. Give ISO 8601 text, a date, or whole microseconds since 1970.")
    if isinstance(moment, int | np.integer):
        return int(moment)
    if isinstance(moment, np.datetime64):
        return int(moment.astype("datetime64[us]").astype(np.int64))
    if isinstance(moment, str):
        try:
            moment = datetime.fromisoformat(moment)
        except ValueError:
            raise TickcastError(f"'{moment}' is not an ISO 8601 date or time, such as 2019-01-02.") from None
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day)
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    return (moment - _EPOCH) // timedelta(microseconds=1)


def to_datetime(time: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time)


def to_iso(time: int) -> str:
    """ISO 8601 in UTC: the date alone at midnight, else the date and the time."""
    moment = to_datetime(time).replace(tzinfo=None)
    return moment.date().isoformat() if time % DAY == 0 else moment.isoformat()


def parse_duration(text: str) -> int:
    """Microseconds in a span such as `250ms`, `30s`, `5m`, `2h`, `1d` or `1w`."""
    match = _SPAN.fullmatch(text.strip())
    if not match or match[2] not in _FIXED_UNITS:
        raise TickcastError(f"'{text}' is not a duration: write a whole number and one of {', '.join(_FIXED_UNITS)}.")
    return int(match[1]) * _FIXED_UNITS[match[2]]


@dataclass(frozen=True, slots=True)
class Period:
    """A grid of periods, numbered from 1970: each of a fixed `length` in microseconds, or of whole `months`."""

    length: int = 0
    months: int = 0

    @classmethod
    def parse(cls, text: str) -> "Period":
        """From text such as `5m`, `1d`, `1w` (from Monday), `1mo` or `1q`."""
        match = _SPAN.fullmatch(text.strip())
        if not match or int(match[1]) == 0 or match[2] not in _FIXED_UNITS | _MONTH_UNITS:
            units = ", ".join(_FIXED_UNITS | _MONTH_UNITS)
            raise TickcastError(f"'{text}' is not a period: write a positive whole number and one of {units}.")
        if match[2] in _MONTH_UNITS:
            return cls(months=int(match[1]) * _MONTH_UNITS[match[2]])
        return cls(length=parse_duration(text))

    def number(self, time: int) -> int:
        """The number of the period that holds `time`."""
        if self.months:
            return _month_of(time // DAY) // self.months
        return (time - self._offset) // self.length

    def start(self, number: int) -> int:
        """The first moment of a period, which is also its name."""
        if self.months:
            return _start_of(number * self.months)
        return number * self.length + self._offset

    def end(self, number: int) -> int:
        return self.start(number + 1)

    @property
    def _offset(self) -> int:
        return _FIRST_MONDAY if self.length % (7 * DAY) == 0 else 0


@lru_cache(maxsize=4096)  # a release clock asks for the same few days and months for each of its series
def _month_of(day: int) -> int:
    moment = to_datetime(day * DAY)
    return (moment.year - 1970) * 12 + moment.month - 1


@lru_cache(maxsize=4096)
def _start_of(month: int) -> int:
    return to_time(date(1970 + month // 12, month % 12 + 1, 1))
