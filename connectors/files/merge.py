"""Merges the runs of all tables, a window of arrival times at a time, into frames."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tickcast.connectors.files.parsing.words import listed
from tickcast.connectors.files.schema.rows import Part
from tickcast.connectors.files.spool import KNOWN_AT, ROW, SYMBOL, TIME, VALUES, Spool, window_edges
from tickcast.connectors.files.table import FRAME
from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import NEVER, to_iso
from tickcast.engine.events import Frame

_SPARSE = 4  # a frame with under a quarter of the series names only those it has
_PART_SHIFT = 44  # a row's place among all tables is its part's number, and then its own


@dataclass
class MergedBlock:
    """`times` and `known_at` are (frames,). The rest are (values,), by frame and then by series."""

    times: Ints
    known_at: Ints
    frames: Ints
    series: Ints
    values: Floats
    repeats: int = 0
    conflicts: int = 0


@dataclass
class Merger:
    """`duplicates` is the setting of that name."""

    spool: Spool
    parts: Sequence[Part]
    names: tuple[str, ...]
    duplicates: str | None

    def windows(self) -> Iterator[MergedBlock]:
        for start, end in pairwise(window_edges([run for part in self.parts for run in part.runs])):
            blocks = [
                (number, block)
                for number, part in enumerate(self.parts)
                for run in part.runs
                if (block := self.spool.read(run, start, end)).size
            ]
            if blocks and (window := self._merge(blocks)):
                yield window

    def frames(self) -> Iterator[Frame]:
        width = len(self.names)
        for window in self.windows():
            edges = window.frames.searchsorted(np.arange(window.times.size + 1)).tolist()
            stamps = zip(window.times.tolist(), window.known_at.tolist(), pairwise(edges), strict=True)
            for time, known_at, (start, stop) in stamps:
                names, values = self.names, window.values[start:stop].copy()
                if _SPARSE * (stop - start) < width:
                    names = tuple(names[number] for number in window.series[start:stop].tolist())
                elif stop - start < width:
                    values = np.full(width, np.nan)
                    values[window.series[start:stop]] = window.values[start:stop]
                yield Frame(names, time, values, None if known_at == NEVER else known_at)

    def _merge(self, blocks: list[tuple[int, Ints]]) -> MergedBlock | None:
        heads = np.concatenate([block[:, :VALUES] for _, block in blocks])
        owners = np.repeat([number for number, _ in blocks], [len(block) for _, block in blocks])
        orders = np.array([part.order for part in self.parts])[owners]
        stamps = np.vstack((heads[:, :ROW].T, abs(orders) * (owners << _PART_SHIFT) + orders * heads[:, ROW]))
        rows, series, values = self._flatten(blocks)
        if not rows.size:
            return None
        by_stamp = np.lexsort(stamps[::-1])
        stamp_of_row = np.empty_like(by_stamp)
        stamp_of_row[by_stamp] = np.append(0, np.diff(stamps[:, by_stamp]).any(axis=0).cumsum())
        keys = stamp_of_row[rows] * len(self.names) + series
        order = keys.argsort(kind="stable")  # so that duplicates stay in the order of the files
        keys, values = keys[order], values[order]
        same = keys[1:] == keys[:-1]
        conflicts = same & (values[1:] != values[:-1])
        if conflicts.any() and self.duplicates not in ("first", "last"):
            place = int(conflicts.argmax())
            pair = rows[order[place : place + 2]]
            raise self._conflict(owners[pair], heads[pair], self.names[series[order[place]]], values[place : place + 2])
        if same.any():
            kept = np.append(~same, True) if self.duplicates == "last" else np.append(True, ~same)
            order, values = order[kept], values[kept]
        rows = rows[order]
        starts = np.diff(stamp_of_row[rows], prepend=-1) != 0
        firsts, differing = heads[rows[starts]], int(conflicts.sum())
        frames, repeats = starts.cumsum() - 1, int(same.sum()) - differing
        return MergedBlock(firsts[:, TIME], firsts[:, KNOWN_AT], frames, series[order], values, repeats, differing)

    def _flatten(self, blocks: list[tuple[int, Ints]]) -> tuple[Ints, Ints, Floats]:
        """(values,) each: the place of its row among all the blocks' rows, its series, and itself."""
        rows, series, values, offset = [], [], [], 0
        for number, block in blocks:
            numbers, cells = self.parts[number].series[block[:, SYMBOL]], block[:, VALUES:].view(np.float64)
            present = (cells == cells) & (numbers >= 0)
            rows.append(offset + present.nonzero()[0])
            series.append(numbers[present])
            values.append(cells[present])
            offset += len(block)
        return np.concatenate(rows), np.concatenate(series), np.concatenate(values)

    def _conflict(self, owners: Ints, heads: Ints, name: str, values: Floats) -> TickcastError:
        first, second = (self.parts[owner] for owner in owners)
        where, either = f"row {heads[0, ROW]}", "data.duplicates to first or last"
        if first.sheet != second.sheet and first.sheet and second.sheet:
            sheets = listed(dict.fromkeys(repr(part.sheet) for part in self.parts if part.sheet))
            where, cure = f"{first.name}, {where}", f"Set data.sheet to the one sheet that you want: {sheets}."
        elif first.name != second.name:
            naming = "set data.value_column to name each series by its file"
            if first.name.startswith(FRAME):
                naming = "give the columns different names"
            where, cure = f"{first.name}, {where}", f"If they are different series, {naming}. If not, set {either}."
        elif heads[0, ROW] == heads[1, ROW]:
            where, cure = "another column of that name", f"Give the columns different headings, or set {either}."
        else:
            cure = (
                f"If a column names the series, set data.series_column. If not, set {either}, or to keep for trades. "
                "Revisions need a known_at column."
            )
        return TickcastError(
            f"{second.name}, row {heads[1, ROW]}: '{name}' at {to_iso(int(heads[0, TIME]))} is {float(values[1])}, but "
            f"{float(values[0])} in {where}. {cure}"
        )
