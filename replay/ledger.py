"""Digests of the values that a replay has read, by which a later replay sees that its history has been changed."""

import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.stateful import State, Stateful
from tickcast.engine.base.times import NEVER
from tickcast.engine.events import Data, Frame, Observation, OutsideForecast, Vintage, arrival

MAX_DIGESTS = 500_000  # of four bytes each
MIN_SPANS, MAX_SPANS = 64, 20_000
_CHUNK = 100_000  # values


class Change(NamedTuple):
    """The earliest change lies from `first` to `last`, in `series`. `later` counts the series that changed after."""

    first: int
    last: int
    series: list[str]
    later: int


class _Cells(NamedTuple):
    arrivals: Ints
    columns: Ints
    digests: NDArray[np.uint32]


@dataclass(frozen=True)
class Comparison:
    """New data against a ledger. `firsts` and `lasts` hold the first and last arrival of each series in that data."""

    change: Change | None
    firsts: dict[str, int]
    lasts: dict[str, int]


class Ledger(Stateful):
    """For each span of time and each series, the sum of its values' digests, modulo 2^32.

    A span is one arrival time until the ledger is full. Then the older spans are joined in pairs, so that it stays
    small, and the recent past, which a short file repeats, stays exact. A ledger that `is_partial` began after its
    pipeline did, and knows nothing before the first value of each series.
    """

    state_fields = ("is_partial", "names", "firsts", "lasts", "starts", "ends", "sums")

    def __init__(self, is_partial: bool = False) -> None:
        self.is_partial = is_partial
        self.names: list[str] = []
        self.firsts: Ints = np.empty(0, np.int64)  # arrivals, by series
        self.lasts: Ints = np.empty(0, np.int64)
        self.starts: Ints = np.empty(0, np.int64)  # arrivals, by span
        self.ends: Ints = np.empty(0, np.int64)
        self.sums: NDArray[np.uint32] = np.empty((0, 0), np.uint32)  # (spans, series)

    @classmethod
    def of(cls, state: State) -> "Ledger":
        ledger = cls()
        ledger.restore(state)
        return ledger

    def extend(self, events: Iterable[Data], hears: Callable[[str], bool]) -> None:
        """With events that arrived after all that it holds, in order."""
        for cells in _cells(events, self.names, hears):
            self.firsts, self.lasts = _reach(self.firsts, self.lasts, cells, len(self.names))
            times = np.unique(cells.arrivals)
            times = times[times > (self.ends[-1] if self.ends.size else NEVER)]
            self.starts, self.ends = np.append(self.starts, times), np.append(self.ends, times)
            self.sums = _grown(self.sums, self.ends.size, len(self.names))
            np.add.at(self.sums, (np.searchsorted(self.ends, cells.arrivals), cells.columns), cells.digests)
            while self.ends.size > min(max(MAX_DIGESTS // len(self.names), MIN_SPANS), MAX_SPANS):
                self._join_older_spans()
        del self.names[self.firsts.size :]  # met at the end, with no value

    def _join_older_spans(self) -> None:
        older = self.ends.size // 4 * 2
        heads = np.r_[0:older:2, older : self.ends.size]
        self.starts, self.ends = self.starts[heads], np.maximum.reduceat(self.ends, heads)
        self.sums = np.add.reduceat(self.sums, heads, dtype=np.uint32)

    def compare(self, events: Iterable[Data], hears: Callable[[str], bool], until: int) -> Comparison:
        """Finds values up to `until` that were changed, added or removed, where the events cover a series' span."""
        names = list(self.names)
        ends = np.append(self.ends, max(until, self.ends.max(initial=NEVER)))  # the last is for what came after all
        starts = np.append(self.starts, ends[-1])
        earliest, sums = starts.copy(), np.zeros((ends.size, len(names)), np.uint32)
        firsts = lasts = np.empty(0, np.int64)
        for cells in _cells(events, names, hears):
            firsts, lasts = _reach(firsts, lasts, cells, len(names))
            is_old = cells.arrivals <= until
            if self.is_partial:
                is_old &= cells.arrivals >= _padded(self.firsts, len(names), -NEVER)[cells.columns]
            spans, sums = np.searchsorted(ends, cells.arrivals[is_old]), _grown(sums, ends.size, len(names))
            np.add.at(sums, (spans, cells.columns[is_old]), cells.digests[is_old])
            np.minimum.at(earliest, spans, cells.arrivals[is_old])
        width = len(names)
        firsts, lasts = _padded(firsts, width, -NEVER), _padded(lasts, width, NEVER)
        known = _grown(self.sums, ends.size, width)
        covered = firsts <= np.maximum(starts[:, None], _padded(self.firsts, width, NEVER))
        covered &= lasts >= np.minimum(ends[:, None], _padded(self.lasts, width, NEVER))
        differs, change = (_grown(sums, ends.size, width) != known) & (covered | (known == 0)), None
        if differs.any():
            span = int(differs.any(axis=1).argmax())
            series = sorted(names[column] for column in np.flatnonzero(differs[span]))
            change = Change(int(earliest[span]), int(ends[span]), series, int(differs.any(axis=0).sum()) - len(series))
        present = np.flatnonzero(lasts != NEVER).tolist()
        return Comparison(change, *({names[at]: int(own[at]) for at in present} for own in (firsts, lasts)))

    def lacking(self, found: Comparison, after: int) -> list[str]:
        """The series of which the compared data does not hold all that was read after a time."""
        lacking = []
        for column, name in enumerate(self.names):
            if (spans := np.flatnonzero((self.ends > after) & (self.sums[:, column] != 0))).size:
                first, last = max(self.starts[spans[0]], self.firsts[column], after + 1), self.lasts[column]
                if last > after and not found.firsts.get(name, -NEVER) <= first <= last <= found.lasts.get(name, NEVER):
                    lacking.append(name)
        return lacking


def _cells(events: Iterable[Data], names: list[str], hears: Callable[[str], bool]) -> Iterator[_Cells]:
    """A digest for each value that is present and heard, in chunks. New series are added to `names`."""
    places = {name: place for place, name in enumerate(names)}

    @lru_cache(maxsize=1024)
    def columns_of(series: tuple[str, ...], label: str = "") -> Ints:
        for name in filter(hears, series):
            if places.setdefault(name + label, len(names)) == len(names):
                names.append(name + label)
        return np.array([places.get(name + label, -1) for name in series], np.int64)

    rows: list[tuple[int, int, Ints, Floats]] = []
    size = 0
    for event in events:
        if isinstance(event, Frame):
            rows.append((arrival(event), event.time, columns_of(event.series), event.values))
        elif isinstance(event, Observation):
            rows.append((arrival(event), event.time, columns_of((event.series,)), np.array([event.value])))
        elif isinstance(event, Vintage):
            whole = _checksum(event.values[event.values == event.values], event.times.tobytes())
            rows.append((event.known_at, whole, columns_of((event.series,)), np.zeros(1)))
        elif isinstance(event, OutsideForecast):
            numbers = np.array([event.density]) if isinstance(event.density, float) else event.density.components
            whole = _checksum(numbers, f"{event.time} {event.horizon}".encode())
            rows.append((arrival(event), whole, columns_of((event.series,), f" from {event.expert}"), np.zeros(1)))
        else:
            continue
        if (size := size + rows[-1][2].size) >= _CHUNK:
            yield from _digested(rows)
            rows, size = [], 0
    if rows:
        yield from _digested(rows)


def _digested(rows: list[tuple[int, int, Ints, Floats]]) -> Iterator[_Cells]:
    arrivals, times, each_columns, each_values = zip(*rows, strict=True)
    sizes = [own.size for own in each_columns]
    columns, values = np.concatenate(each_columns), np.concatenate(each_values)
    if (kept := (columns >= 0) & (values == values)).any():
        stamps = np.repeat(np.array(times, np.int64), sizes)[kept].view(np.uint64)
        mixed = _mixed(_mixed(stamps) + _rounded(values[kept]).view(np.uint32))
        digests = np.maximum(mixed.astype(np.uint32), 1)  # zero stands for no value
        yield _Cells(np.repeat(np.array(arrivals, np.int64), sizes)[kept], columns[kept], digests)


def _rounded(values: Floats) -> NDArray[np.float32]:
    """To seven digits, so that a file saved again by another program is no change."""
    with np.errstate(over="ignore"):
        return (values + 0.0).astype(np.float32)


def _checksum(values: Floats, more: bytes) -> int:
    return zlib.crc32(_rounded(values).tobytes() + more)


def _mixed(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The finaliser of SplitMix64 (Steele, Lea and Flood, 2014)."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


def _reach(firsts: Ints, lasts: Ints, cells: _Cells, width: int) -> tuple[Ints, Ints]:
    firsts, lasts = _padded(firsts, width, -NEVER), _padded(lasts, width, NEVER)
    np.minimum.at(firsts, cells.columns, cells.arrivals)
    np.maximum.at(lasts, cells.columns, cells.arrivals)
    return firsts, lasts


def _padded(times: Ints, width: int, filler: int) -> Ints:
    return np.pad(times, (0, width - times.size), constant_values=filler)


def _grown(sums: NDArray[np.uint32], height: int, width: int) -> NDArray[np.uint32]:
    return np.pad(sums, ((0, height - sums.shape[0]), (0, width - sums.shape[1])))
