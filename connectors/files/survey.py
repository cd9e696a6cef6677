"""One pass over the merged data: how often each series moves on, and what looks wrong. Nothing is changed."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from tickcast.connectors.files.merge import MergedBlock
from tickcast.connectors.files.parsing.words import listed
from tickcast.connectors.files.table import Flags
from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.times import DAY, HOUR, NEVER, to_iso

STALE_RUN = 15  # equal values in a row, a day or more apart
_SPLITS = np.log([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100])
_SPLIT_TOLERANCE = 0.04
_CALM = 0.08  # a price's usual move is smaller than this; a volume's or a variance's is not
_MIN_SPIKE, _MIN_INTRADAY_SPIKE, _USUAL_MOVES = 0.25, 0.01, 15
_WARNINGS = {
    "split": "Warning: a price jumps as it would at a split that was not adjusted for",
    "spike": "Warning: a value jumps and at once comes back, like a bad print",
    "stale": f"Warning: a value stays the same {STALE_RUN} times or more, like a stale price",
}


@dataclass(frozen=True)
class Spacing:
    """Of one series' times. Every gap within a day is a multiple of `step`, which is 0 for daily or slower data."""

    step: int
    mean_gap: float
    shares_stamps: bool


class Survey:
    def __init__(self, names: tuple[str, ...], extras: Collection[str]) -> None:
        self.names = names
        self.frames = self.repeats = self.conflicts = 0
        count = len(names)
        self.counts, self._gaps, self._short_gaps, self._shared, self._steps, self._runs = np.zeros(
            (6, count), np.int64
        )
        self._spans, self._short_spans = np.zeros((2, count))
        self._are_prices = np.array([name not in extras for name in names], bool)
        self._has_known_at = np.zeros(count, bool)
        self._times, self._values = np.full((2, count), NEVER), np.full((2, count), np.nan)  # each series' last two
        self._found: dict[str, dict[int, int]] = {kind: {} for kind in _WARNINGS}

    def add(self, window: MergedBlock) -> None:
        self.frames += window.times.size
        self.repeats += window.repeats
        self.conflicts += window.conflicts
        self.counts += self._by_series(window.series)
        self._has_known_at[window.series[(window.known_at != NEVER)[window.frames]]] = True
        self._are_prices[window.series[window.values <= 0.0]] = False
        # Each series' values in a row, after the last two of the window before.
        carried = np.arange(len(self.names))
        series = np.concatenate((carried, carried, window.series))
        order = series.astype(np.min_scalar_type(carried.size)).argsort(kind="stable")
        series, is_new = series[order], order >= 2 * carried.size
        times = np.concatenate((*self._times, window.times[window.frames]))[order]
        values = np.concatenate((*self._values, window.values))[order]
        ends = series.searchsorted(carried, "right")
        self._times, self._values = times[[ends - 2, ends - 1]], values[[ends - 2, ends - 1]]
        follows = is_new[1:] & (times[:-1] != NEVER)
        gaps = np.where(follows, np.diff(times), -1)
        self._add_gaps(series[1:], gaps)
        self._add_stale(series, times, (np.diff(values) == 0) & (gaps >= 12 * HOUR), is_new, ends)
        with np.errstate(all="ignore"):
            moves = np.where(np.diff(series) == 0, np.diff(np.log(values)), np.nan)
        self._add_jumps(series[1:], times[1:], moves, gaps)

    def _by_series(self, series: Ints) -> Ints:
        return np.bincount(series, minlength=len(self.names))

    def _add_gaps(self, series: Ints, gaps: Ints) -> None:
        count, onward = len(self.names), gaps > 0
        short = onward & (gaps < 12 * HOUR)
        self._gaps += self._by_series(series[onward])
        self._spans += np.bincount(series[onward], gaps[onward], count)
        self._short_gaps += self._by_series(series[short])
        self._short_spans += np.bincount(series[short], gaps[short], count)
        self._shared += self._by_series(series[gaps == 0])
        np.gcd.at(self._steps, series[short], gaps[short])

    def _add_stale(self, series: Ints, times: Ints, same: Flags, is_new: Flags, ends: Ints) -> None:
        places = np.arange(series.size)
        starts = np.maximum.accumulate(np.where(np.append(False, same), 0, places))
        runs = places - starts + np.where(is_new[starts], 0, self._runs[series])
        self._runs = runs[ends - 1]
        reached = np.flatnonzero(runs == STALE_RUN - 1)
        self._record("stale", series[reached], times[reached])

    def _add_jumps(self, series: Ints, times: Ints, moves: Floats, gaps: Ints) -> None:
        finite, sizes = np.isfinite(moves), abs(moves)
        totals = np.bincount(series[finite], np.minimum(sizes[finite], 2 * _CALM), len(self.names))
        usual = (totals / np.maximum(self._by_series(series[finite]), 1))[series]
        least = np.where((gaps >= 0) & (gaps < HOUR), _MIN_INTRADAY_SPIKE, _MIN_SPIKE)
        jumps = np.flatnonzero(
            finite & (usual < _CALM) & (sizes > np.maximum(least, np.minimum(_USUAL_MOVES * usual, 0.6)))
        )
        around = np.concatenate(([np.nan], moves, [np.nan]))
        undoes, is_undone = (abs(moves[jumps] + around[jumps + side]) < 0.25 * sizes[jumps] for side in (0, 2))
        self._record("spike", series[jumps[undoes]], times[jumps[undoes] - 1])
        self._record("spike", series[jumps[is_undone]], times[jumps[is_undone]])
        lasting = jumps[~(undoes | is_undone) & np.isfinite(around[jumps + 2])]
        splits = lasting[(abs(sizes[lasting, None] - _SPLITS) < _SPLIT_TOLERANCE).any(axis=1)]
        self._record("split", series[splits], times[splits])

    def _record(self, kind: str, series: Ints, times: Ints) -> None:
        for number, time in zip(series.tolist(), times.tolist(), strict=True):
            self._found[kind].setdefault(number, time)

    def spacings(self) -> dict[str, Spacing]:
        """Of the series that have two times or more, and no `known_at`."""
        found = {}
        for number in np.flatnonzero((self._gaps > 0) & ~self._has_known_at).tolist():
            shares, short = bool(self._shared[number]), int(self._short_gaps[number])
            if 2 * short > self._gaps[number]:
                found[self.names[number]] = Spacing(
                    int(self._steps[number]), float(self._short_spans[number] / short), shares
                )
            else:
                found[self.names[number]] = Spacing(0, float(self._spans[number] / self._gaps[number]), shares)
        return found

    def price_warnings(self, series: Collection[str]) -> list[str]:
        """Of those among `series` that could be prices: each one's first case of each kind."""
        watched = self._are_prices & ~self._has_known_at & np.isin(self.names, list(series))
        warnings = []
        for kind, found in self._found.items():
            if cases := [f"{self.names[number]} ({to_iso(time)})" for number, time in found.items() if watched[number]]:
                warnings.append(f"{_WARNINGS[kind]}: {listed(cases)}.")
        return warnings

    def notes(self) -> list[str]:
        notes = []
        if self.repeats:
            notes.append(f"Values that are given twice, and read once: {self.repeats:,}.")
        if self.conflicts:
            notes.append(f"Values that differ from another of the same time, and are left out: {self.conflicts:,}.")
        # 0 within a day, 1 for days and weeks, 2 for months or more
        paces = {name: (not one.step) + (one.mean_gap > 25 * DAY) for name, one in self.spacings().items()}
        fastest = min(paces.values(), default=0)
        if slow := [name for name, pace in paces.items() if pace > fastest]:
            notes.append(
                "Warning: slower series stand beside faster ones with no known_at. A clock at the faster pace takes "
                f"them as known from the start of their dates, which may look ahead: {listed(slow)}."
            )
        return notes
