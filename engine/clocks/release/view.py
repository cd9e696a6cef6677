"""A series through a chain of steps, worked out within the vintage known now."""

import math

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.times import Period
from tickcast.engine.clocks.release.history import History
from tickcast.engine.features.transforms import OutOfDomainError, Step, make_step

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


class View:
    """A cache, and no state: `times` and `values` (n,) follow from the history alone, and end with a finite value.

    The target, and a monthly or slower series, is `regular`: it has an entry for every period, named by its start, with
    NaN in a gap. A faster series has its finite values only. An `averaged` view takes the mean level in each complete
    period of the target before it applies the steps.
    """

    def __init__(self, history: History, steps: tuple[str, ...], averaged: bool) -> None:
        self.history, self.steps, self.averaged = history, steps, averaged
        self.times: Ints = np.empty(0, np.int64)
        self.values: Floats = np.empty(0)
        self.regular = False
        self.newest_refused = False  # by a step, as a log refuses zero
        self.version = -1
        self._rewrites = -1
        self._chain: list[Step] = []
        self._stepped: Floats = np.empty(0)

    def refresh(self) -> None:
        history = self.history
        if self.version == history.changes or not history.times.size:
            return
        times, levels = self._means() if self.averaged else (history.times, history.values)
        if self.averaged or self._rewrites != history.rewrites:
            self._chain, self._stepped = [make_step(step) for step in self.steps], np.empty(0)
        self._stepped = np.append(self._stepped, self._through_steps(levels[self._stepped.size :].tolist()))
        self.version, self._rewrites = history.changes, history.rewrites
        grid = history.period if self.averaged else history.frequency()
        self.regular = bool(grid.months) or self.averaged or history.is_target
        values = self._stepped
        if self.regular and times.size:
            times, values = self._on_grid(grid, times, values)
        finite = np.flatnonzero(np.isfinite(values))
        kept = slice(finite[0], finite[-1] + 1) if self.regular and finite.size else finite
        self.times, self.values = times[kept], values[kept]

    def value_at(self, time: int) -> float:
        place = self.times.searchsorted(time)
        return float(self.values[place]) if place < self.times.size and self.times[place] == time else math.nan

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
        history, period = self.history, self.history.period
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
