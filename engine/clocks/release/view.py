"""A series through a chain of steps, worked out within the vintage known now."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.times import Period
from tickcast.engine.clocks.release.history import History
from tickcast.engine.features.transforms import OutOfDomainError, Step, make_step

MONTH = Period(months=1)
STALE_AFTER = 4  # periods of the target without a new value, after which a series is taken to have ended
_DIFFERENCES = ("diff", "log_return")


def period_numbers(period: Period, times: Ints) -> Ints:
    """`Period.number` for an array."""
    if period.months:
        return times.view("datetime64[us]").astype("datetime64[M]").view(np.int64) // period.months
    return (times - period.start(0)) // period.length


def period_starts(period: Period, numbers: Ints) -> Ints:
    """`Period.start` for an array."""
    if period.months:
        return (numbers * period.months).view("datetime64[M]").astype("datetime64[us]").view(np.int64)
    return period.start(0) + numbers * period.length


@dataclass(frozen=True, slots=True, eq=False)
class Snapshot:
    """A view at one moment: `times` and `values` (n,), which end with a finite value and are never changed.

    With a `frequency` it has an entry for every period of that grid, named by its start, with NaN in a gap. That holds
    for the target, and for a monthly or slower series. A faster one has none, and holds its finite values only.
    """

    times: Ints
    values: Floats
    frequency: Period | None

    def by_period(self, period: Period, last: int, count: int) -> Floats:
        """(count,): the values of the periods that end with the one numbered `last`, NaN where there is none."""
        values = np.full(count, math.nan)
        if self.frequency != period:  # a series whose frequency has changed since a model took it on
            places = period_numbers(period, self.times) - last + count - 1
            inside = (places >= 0) & (places < count)
            values[places[inside]] = self.values[inside]
        elif self.times.size:
            place = period.number(int(self.times[-1])) - last + count - 1  # of the newest value
            low, high = max(place + 1 - self.times.size, 0), min(place + 1, count)
            if low < high:
                values[low:high] = self.values[self.times.size - 1 - place + low :][: high - low]
        return values

    def state(self) -> list[Any]:
        return [self.times, self.values, self.frequency and [self.frequency.length, self.frequency.months]]

    @classmethod
    def restored(cls, state: list[Any]) -> "Snapshot":
        return cls(state[0].copy(), state[1].copy(), state[2] and Period(*state[2]))


EMPTY = Snapshot(np.empty(0, np.int64), np.empty(0), None)


class View:
    """`now` follows from the history alone. `before` is what it was at the last tick, and the same object if nothing
    has changed. An `averaged` view takes the mean level in each complete `period` before it applies the steps.
    """

    def __init__(self, history: History, steps: tuple[str, ...], averaged: bool, period: Period | None = None) -> None:
        self.history, self.steps, self.averaged = history, steps, averaged
        self.period = period or history.period
        self.before = self.now = EMPTY
        self.newest_refused = False  # by a step, as a log refuses zero
        self._changes = self._rewrites = -1
        self._chain: list[Step] = []
        self._stepped: Floats = np.empty(0)
        self._complete: int | None = None  # the first period that is not

    @property
    def times(self) -> Ints:
        return self.now.times

    @property
    def values(self) -> Floats:
        return self.now.values

    @property
    def key(self) -> str:
        """Names it in a checkpoint."""
        means = f"mean over {self.period.months or self.period.length}" * self.averaged
        return " | ".join(filter(None, (self.history.name, means, *self.steps)))

    def refresh(self) -> None:
        """Once a tick."""
        self.before, history = self.now, self.history
        if self._changes == history.changes or not history.times.size:
            return
        appended = self._rewrites == history.rewrites
        self._changes, self._rewrites = history.changes, history.rewrites
        if self.averaged:
            complete, self._complete = self._complete, self.period.number(history.end_of(int(history.times[-1])))
            if appended and complete == self._complete and self.times.size > 1:
                return
        times, levels = self._means() if self.averaged else (history.times, history.values)
        if self.averaged or not appended:
            self._chain, self._stepped = [make_step(step) for step in self.steps], np.empty(0)
        added = self._through_steps(levels[self._stepped.size :].tolist())
        self._stepped = np.concatenate((self._stepped, added))
        frequency = self.period if self.averaged else history.frequency()
        grid = frequency if frequency.months or self.averaged or history.is_target else None
        if appended and not self.averaged and len(added) == 1 and self._follows_on(grid, times, added[0]):
            self.now = Snapshot(np.concatenate((self.times, times[-1:])), np.concatenate((self.values, added)), grid)
        else:
            self._rebuild(grid, times)

    def value_at(self, time: int) -> float:
        place = self.times.searchsorted(time)
        return float(self.values[place]) if place < self.times.size and self.times[place] == time else math.nan

    def _follows_on(self, grid: Period | None, times: Ints, value: float) -> bool:
        """Whether the newest value can simply be put at the end, as is usual for a series without vintages."""
        if not (self.times.size and grid == self.now.frequency and math.isfinite(value)):
            return False
        last = int(self.times[-1])
        return grid is None or (last == times[-2] and grid.end(grid.number(last)) == times[-1])

    def _rebuild(self, grid: Period | None, times: Ints) -> None:
        values = self._stepped
        if grid and times.size:
            times, values = self._on_grid(grid, times, values)
        finite = np.flatnonzero(np.isfinite(values))
        kept = slice(finite[0], finite[-1] + 1) if grid and finite.size else finite
        times, values = times[kept], values[kept]
        same = grid == self.now.frequency and np.array_equal(times, self.times)
        if not (same and np.array_equal(values, self.values, equal_nan=True)):
            self.now = Snapshot(times, values, grid)

    def _through_steps(self, levels: list[float]) -> list[float]:
        stepped = []
        for value in levels:
            self.newest_refused = False
            try:
                for step in self._chain:
                    value = step(value)
            except OutOfDomainError:
                value, self.newest_refused = math.nan, True
            stepped.append(value)
        return stepped

    def _means(self) -> tuple[Ints, Floats]:
        history, period = self.history, self.period
        numbers, starts, sizes = np.unique(period_numbers(period, history.times), return_index=True, return_counts=True)
        complete = period_starts(period, numbers + 1) <= history.end_of(int(history.times[-1]))
        complete[0] &= sizes[0] >= sizes[:2].max()
        return period_starts(period, numbers)[complete], (np.add.reduceat(history.values, starts) / sizes)[complete]

    def _on_grid(self, grid: Period, times: Ints, values: Floats) -> tuple[Ints, Floats]:
        numbers = period_numbers(grid, times)
        dense = np.full(numbers[-1] - numbers[0] + 1, math.nan)
        dense[numbers - numbers[0]] = values
        if any(step in _DIFFERENCES for step in self.steps):  # a change across a gap is not one period's
            dense[np.flatnonzero(np.isnan(dense[:-1]) & (np.isnan(dense[:-1]).cumprod() == 0)) + 1] = math.nan
        return period_starts(grid, np.arange(numbers[0], numbers[-1] + 1)), dense
