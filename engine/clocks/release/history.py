"""One series as it is known now: its latest vintage, and the values that still wait for their publication lag."""

from collections.abc import Callable
from itertools import pairwise
from statistics import median_low

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.stateful import Stateful
from tickcast.engine.base.times import DAY, NEVER, Period

MAX_VALUES = 50_000
_MIN_MONTH = 28 * DAY
_MEAN_MONTH = 30.44 * DAY
_GAPS_READ = 12


class History(Stateful):
    """`times` and `values` are (n,), by time. `releases` counts the distinct moments at which the series came out.

    `changes` and `rewrites` (the changes that did more than append) tell caches when they are stale, and are no state.
    """

    state_fields = ("times", "values", "known_at", "releases", "held", "next_due")

    def __init__(self, name: str, period: Period, lag_of: Callable[[str, Period], int], is_target: bool) -> None:
        self.name, self.period, self.lag_of, self.is_target = name, period, lag_of, is_target
        self.times: Ints = np.empty(0, np.int64)
        self.values: Floats = np.empty(0)
        self.known_at = NEVER
        self.releases = 0
        self.held: dict[int, float] = {}
        self.next_due: int | None = None
        self.changes = self.rewrites = 0
        self._frequency: Period | None = None

    def replace(self, times: Ints, values: Floats, known_at: int) -> bool:
        """Takes a whole vintage. False if it repeats the last one."""
        if known_at == self.known_at and np.array_equal(times, self.times) and np.array_equal(values, self.values):
            return False
        self.times, self.values = times[-MAX_VALUES:], values[-MAX_VALUES:]
        self._changed(known_at, rewritten=True)
        return True

    def put(self, time: int, value: float, known_at: int) -> bool:
        """Takes a new value or a revision. False if it repeats one that has been taken."""
        place = int(self.times.searchsorted(time))
        rewritten = place < self.times.size
        if rewritten and self.times[place] == time:
            if self.values[place] == value and known_at <= self.known_at:
                return False
            self.values[place] = value
        else:
            self.times = np.concatenate((self.times[:place], (time,), self.times[place:]))
            self.values = np.concatenate((self.values[:place], (value,), self.values[place:]))
        if self.times.size > MAX_VALUES:
            self.times, self.values, rewritten = self.times[-MAX_VALUES // 2 :], self.values[-MAX_VALUES // 2 :], True
        self._changed(known_at, rewritten)
        return True

    def value_at(self, time: int) -> float | None:
        place = self.times.searchsorted(time)
        return float(self.values[place]) if place < self.times.size and self.times[place] == time else None

    def hold(self, time: int, value: float) -> None:
        self.held[time], self._frequency = value, None
        self._schedule()

    def release_held(self) -> None:
        """Publishes the oldest value that waits."""
        assert self.next_due is not None
        time, frequency = min(self.held), self._frequency
        self.put(time, self.held.pop(time), self.next_due)
        self._frequency = frequency if self.times[-1] == time else None  # the latest stamps are the same ones
        self._schedule()

    def frequency(self) -> Period:
        """From the usual gap between the latest values. Until there are two it is the target's, the slowest in use."""
        if self._frequency is None:
            self._frequency = self._usual_gap()
        return self._frequency

    def _usual_gap(self) -> Period:
        times = sorted({*self.times[-_GAPS_READ - 1 :].tolist(), *self.held})[-_GAPS_READ - 1 :]
        if self.is_target or len(times) < 2:
            return self.period
        gap = median_low(later - earlier for earlier, later in pairwise(times))
        return Period(months=round(gap / _MEAN_MONTH)) if gap >= _MIN_MONTH else Period(length=gap)

    def end_of(self, time: int) -> int:
        """When the span that a value describes is over. A weekly stamp is taken as the week's start, to be safe."""
        frequency = self.frequency()
        return frequency.end(frequency.number(time)) if frequency.months else time + frequency.length

    def _schedule(self) -> None:
        self.next_due = None
        if self.held:
            self.next_due = self.end_of(min(self.held)) + self.lag_of(self.name, self.frequency())

    def _changed(self, known_at: int, rewritten: bool) -> None:
        if known_at > self.known_at:
            self.known_at, self.releases = known_at, self.releases + 1
        self.changes, self._frequency = self.changes + 1, None
        self.rewrites += rewritten
