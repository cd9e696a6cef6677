"""One pass over the merged data: how often each series moves on, and what looks wrong. Nothing is changed."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from tickcast.connectors.files.merge import MergedBlock
from tickcast.connectors.files.parsing.midnights import weekdays
from tickcast.connectors.files.parsing.words import listed
from tickcast.connectors.files.suspicions import STALE_RUN, WARNING, Suspicion
from tickcast.connectors.files.table import Flags
from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.times import DAY, HOUR, NEVER, to_iso
from tickcast.engine.features.domain import is_tolerated

SLOW = 5 * DAY  # the mean gap from which a series may be weekly
_SPLITS = np.log([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100])
_SPLIT_TOLERANCE = 0.04
_SMALL_SPLITS = np.log([5 / 4, 4 / 3, 3 / 2, 5 / 3, 5 / 2, 2 / 3, 2 / 5])  # shares after for each share before
_MIN_SMALL_SPLIT = 0.19
_MAX_COMMON_FALL, _USUAL_MOVES_FOR_COMMON_FALL = 0.34, 20  # bad earnings often take a fifth or a quarter off a stock
_MAX_PRICE_MOVE = 0.08  # a price's usual move is smaller than this; a volume's or a variance's is not
_MIN_SPIKE, _MIN_INTRADAY_SPIKE, _USUAL_MOVES = 0.25, 0.01, 15
_MIN_GAP, _USUAL_GAPS = 21 * DAY, 2.5  # exchanges have closed for up to 20 days at the Lunar New Year
_SATURDAY, _MIN_SATURDAYS = 5, 3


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
        self.not_positive, self.changes, self._saturdays, self._flat_saturdays = np.zeros((4, count), np.int64)
        self._longest_gaps, self._gap_ends, self._move_counts = np.zeros((3, count), np.int64)
        self._move_totals = np.zeros(count)
        self._are_extras = np.array([name in extras for name in names], bool)
        self._has_known_at = np.zeros(count, bool)
        self._times, self._values = np.full((2, count), NEVER), np.full((2, count), np.nan)  # each series' last two
        self._found: dict[str, dict[int, int]] = {kind: {} for kind in ("split", "spike", "stale", "filler")}
        self._last_splits: dict[int, int] = {}  # at a series' last value so far, which the next may show to be a spike

    def add(self, window: MergedBlock) -> None:
        self.frames += window.times.size
        self.repeats += window.repeats
        self.conflicts += window.conflicts
        self.counts += self._by_series(window.series)
        self._has_known_at[window.series[(window.known_at != NEVER)[window.frames]]] = True
        self.not_positive += self._by_series(window.series[window.values <= 0.0])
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
        self._add_gaps(series[1:], times[1:], gaps)
        is_same, is_daily = np.diff(values) == 0, gaps >= 12 * HOUR
        self.changes += self._by_series(series[1:][follows & ~is_same])
        self._add_stale(series, times, is_same & is_daily, is_new, ends)
        self._add_saturdays(series[1:][is_daily], times[1:][is_daily], is_same[is_daily])
        with np.errstate(all="ignore"):
            moves = np.where(np.diff(series) == 0, np.diff(np.log(values)), np.nan)
        self._add_jumps(series[1:], times[1:], moves, gaps)

    def _by_series(self, series: Ints) -> Ints:
        return np.bincount(series, minlength=len(self.names))

    def _add_gaps(self, series: Ints, times: Ints, gaps: Ints) -> None:
        count, onward = len(self.names), gaps > 0
        short = onward & (gaps < 12 * HOUR)
        self._gaps += self._by_series(series[onward])
        self._spans += np.bincount(series[onward], gaps[onward], count)
        self._short_gaps += self._by_series(series[short])
        self._short_spans += np.bincount(series[short], gaps[short], count)
        self._shared += self._by_series(series[gaps == 0])
        np.gcd.at(self._steps, series[short], gaps[short])
        long = np.flatnonzero(gaps >= _MIN_GAP)
        np.maximum.at(self._longest_gaps, series[long], gaps[long])
        long = long[gaps[long] == self._longest_gaps[series[long]]]
        self._gap_ends[series[long]] = times[long]

    def _add_saturdays(self, series: Ints, times: Ints, is_same: Flags) -> None:
        saturdays = np.flatnonzero(weekdays(times) == _SATURDAY)
        flat = saturdays[is_same[saturdays]]
        self._saturdays += self._by_series(series[saturdays])
        self._flat_saturdays += self._by_series(series[flat])
        self._record("filler", series[flat], times[flat])

    def _add_stale(self, series: Ints, times: Ints, same: Flags, is_new: Flags, ends: Ints) -> None:
        places = np.arange(series.size)
        starts = np.maximum.accumulate(np.where(np.append(False, same), 0, places))
        runs = places - starts + np.where(is_new[starts], 0, self._runs[series])
        self._runs = runs[ends - 1]
        reached = np.flatnonzero(runs == STALE_RUN - 1)
        self._record("stale", series[reached], times[reached])

    def _add_jumps(self, series: Ints, times: Ints, moves: Floats, gaps: Ints) -> None:
        finite, sizes = np.isfinite(moves), abs(moves)
        self._move_totals += np.bincount(
            series[finite], np.minimum(sizes[finite], 2 * _MAX_PRICE_MOVE), len(self.names)
        )
        self._move_counts += self._by_series(series[finite])
        usual = (self._move_totals / np.maximum(self._move_counts, 1))[series]
        is_intraday = (gaps >= 0) & (gaps < HOUR)
        least = np.where(is_intraday, _MIN_INTRADAY_SPIKE, _MIN_SMALL_SPLIT)
        jumps = np.flatnonzero(
            finite & (usual < _MAX_PRICE_MOVE) & (sizes > np.maximum(least, np.minimum(_USUAL_MOVES * usual, 0.6)))
        )
        around = np.concatenate(([np.nan], moves, [np.nan]))
        undoes, is_undone = (abs(moves[jumps] + around[jumps + side]) < 0.25 * sizes[jumps] for side in (0, 2))
        for chosen, shift in ((undoes, 1), (is_undone, 0)):
            spikes = jumps[chosen & (is_intraday[jumps] | (sizes[jumps] > _MIN_SPIKE))]
            self._record("spike", series[spikes], times[spikes - shift])
        lasting = jumps[~(undoes | is_undone)]
        is_whole = (abs(sizes[lasting, None] - _SPLITS) < _SPLIT_TOLERANCE).any(axis=1)
        # Crashes of a fifth or a third are common. Unlike a split, they come among other large moves.
        tolerance = np.minimum(3.5 * usual[lasting, None], _SPLIT_TOLERANCE)
        is_small = (abs(moves[lasting, None] + _SMALL_SPLITS) < tolerance).any(axis=1)
        is_small &= ~(np.fmax(abs(around[lasting]), abs(around[lasting + 2])) > 5 * usual[lasting])
        is_small &= (sizes[lasting] > _MAX_COMMON_FALL) | (
            sizes[lasting] > _USUAL_MOVES_FOR_COMMON_FALL * usual[lasting]
        )
        splits = lasting[is_whole | is_small]
        is_last = ~np.isfinite(around[splits + 2])
        self._record("split", series[splits[~is_last]], times[splits[~is_last]])
        self._last_splits = dict(zip(series[splits[is_last]].tolist(), times[splits[is_last]].tolist(), strict=True))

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

    def suspicions(self, series: Collection[str]) -> list[Suspicion]:
        """Each one's first case of each kind, and its longest gap. Jumps count only in what could be a price."""
        watched = ~self._are_extras & ~self._has_known_at & np.isin(self.names, list(series))
        are_prices = watched & np.array(list(map(is_tolerated, self.not_positive, self.counts)), bool)
        are_prices &= 2 * self.not_positive < self.counts
        are_filled = watched & (self._flat_saturdays >= np.maximum(0.9 * self._saturdays, _MIN_SATURDAYS))
        are_filled &= 2 * self.changes > self._gaps
        found = [
            Suspicion(kind, self.names[number], time)
            for kind, cases in (self._found | {"split": self._last_splits | self._found["split"]}).items()
            for number, time in cases.items()
            if (are_filled if kind == "filler" else are_prices)[number]
        ]
        usual = (self._spans - self._longest_gaps) / np.maximum(self._gaps - 1, 1)
        for number in np.flatnonzero(watched & (self._gaps > 2) & (self._longest_gaps > _USUAL_GAPS * usual)):
            end, length = int(self._gap_ends[number]), int(self._longest_gaps[number])
            detail = f"{length // DAY:,} days, from {to_iso(end - length)} to {to_iso(end)}"
            found.append(Suspicion("gap", self.names[number], end, detail))
        return found

    def notes(self) -> list[str]:
        notes = []
        if self.repeats:
            notes.append(f"Values that are given twice, and read once: {self.repeats:,}.")
        if self.conflicts:
            notes.append(f"Values that differ from another of the same time, and are left out: {self.conflicts:,}.")
        return notes


def look_ahead_warnings(spacings: Mapping[str, Spacing], period: int) -> list[str]:
    """`period` is the length of the clock's, or 0 if there is no clock yet."""
    # 0 within a day, 1 for days and weeks, 2 for months or more
    paces = {name: (not one.step) + (one.mean_gap > 25 * DAY) for name, one in spacings.items()}
    fastest = min(paces.values(), default=0)
    slow = [name for name, pace in paces.items() if pace > fastest and spacings[name].mean_gap > 1.6 * period]
    warning = (
        f"{WARNING}slower series stand beside faster ones with no known_at. A clock at the faster pace takes them as "
        f"known from the start of their dates, which may look ahead: {listed(slow)}."
    )
    return [warning] if slow else []
