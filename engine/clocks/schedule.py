"""When the ticks to come will be, which gives a forecast its `outcome_time`."""

from collections import deque

from tickcast.engine.base.stateful import Stateful
from tickcast.engine.base.times import DAY, NEVER
from tickcast.engine.clocks.bars.sessions import Grid, SessionGrid

_MIN_ON_TIME, _MIN_ON_CALENDAR = 4, 20  # ticks
_MIN_UNBROKEN = 14 * DAY  # two weekends, which show that a market never closes


class Schedule(Stateful):
    """Horizons count ticks, and a period without data has none, so a date is known only while the data keeps to a rule.

    The rule is a tick in every period, or in every one that a trading calendar is open. `on_time` counts the latest
    ticks that each came when it said. A calendar, and periods of a week or more, are believed until they fail. Shorter
    periods must first show that they run through nights and weekends.
    """

    state_fields = ("on_time",)

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.on_time = 0
        length, self._has_calendar = grid.period.length, isinstance(grid, SessionGrid)
        self._is_believed = self._has_calendar or not 0 < length < 7 * DAY
        self._needed = _MIN_ON_CALENDAR if self._has_calendar else _MIN_ON_TIME
        if not self._is_believed:
            self._needed = max(_MIN_ON_TIME, -(-_MIN_UNBROKEN // length))
        self._upcoming: deque[int] = deque()  # the numbers after the last tick's, as far as they were asked for

    def advance(self, previous: int, number: int) -> None:
        """Takes the periods' numbers of the last tick, or NEVER, and of the new one."""
        if previous != NEVER and self._after(previous, 1) == number:
            self.on_time += 1
            if self._upcoming:
                self._upcoming.popleft()
        else:
            self.on_time = 0
            self._upcoming.clear()

    def outcome_time(self, number: int, ticks: int, horizon: int) -> int | None:
        """The start of the period `horizon` ticks after the last, which had this number and made so many."""
        never_failed = self._is_believed and self.on_time == ticks - 1 and (self._has_calendar or ticks > 1)
        if horizon < 1 or not (never_failed or self.on_time >= self._needed):
            return None
        due = self._after(number, horizon)
        return None if due is None else self.grid.start(due)

    def _after(self, number: int, count: int) -> int | None:
        if not isinstance(self.grid, SessionGrid):
            return number + count
        while len(self._upcoming) < count:
            following = self.grid.following(self._upcoming[-1] if self._upcoming else number)
            if following is None:
                return None
            self._upcoming.append(following)
        return self._upcoming[count - 1]
