"""Rows among the data that have no time: blank rows, repeated headers, footers, a second table, and wrong dates."""

from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from tickcast.connectors.files.parsing import words
from tickcast.connectors.files.parsing.numbers import looks_numeric
from tickcast.connectors.files.schema.layout import Layout
from tickcast.connectors.files.table import Batch, Flags, Table, is_text, shown
from tickcast.engine.base.arrays import Ints
from tickcast.engine.base.errors import TickcastError

_TOTALS = ("total", "sum", "subtotal", "grandtotal", "average", "mean", "gesamt", "totaal", "somme", "suma")


class UndatedRows:
    """A row with numbers and no time is refused, unless it is a total or a footer. All but blank ones get a note."""

    def __init__(self, table: Table, layout: Layout, names: Sequence[str], skip: bool) -> None:
        self.table, self.layout, self.names, self.skip = table, layout, names, skip
        self.second_table: int | None = None
        self.count = 0
        self.first = ""
        self._title_row: int | None = None  # a line of text since the last row of data
        self._suspect: TickcastError | None = None  # a mistake, if more data follows

    def sift(self, batch: Batch, dated: Flags) -> Flags:
        """Which rows are data."""
        kept, after = dated.copy(), 0
        for place in self._not_blank(batch, np.flatnonzero(~dated)):
            self._see_data(dated[after:place])
            after = place
            self._judge(batch, place)
            if self.second_table is not None:
                kept[place:] = False
                return kept
        self._see_data(dated[after:])
        return kept

    def notes(self) -> list[str]:
        name, notes = self.table.name, []
        if self.count:
            notes.append(f"{name}: rows without a time that are not read: {self.count:,}, from {self.first}.")
        if self.second_table is not None:
            notes.append(f"{name}: another table starts in row {self.second_table}. Only the first one is read.")
        return notes

    def _not_blank(self, batch: Batch, places: Ints) -> list[int]:
        if not places.size:
            return []
        filled = np.zeros(places.size, bool)
        for index in [*self.layout.time, *(column.index for column in self.layout.values)]:
            cells = batch.columns[index].take(places)
            present = pc.match_substring_regex(cells, r"\S") if is_text(cells) else pc.invert(cells.is_null(True))
            filled |= present.fill_null(False).to_numpy(zero_copy_only=False)
        return list(places[filled])

    def _see_data(self, dated: Flags) -> None:
        if dated.any():
            if self._suspect:
                raise self._suspect
            self._title_row = None

    def _judge(self, batch: Batch, place: int) -> None:
        row = int(batch.rows[place])
        time = " ".join(batch.cell(place, index) for index in self.layout.time).strip()
        cells = [words.tidy(batch.cell(place, column.index)) for column in self.layout.values]
        is_same = list(map(words.key, cells)) == [words.key(self.names[column.index]) for column in self.layout.values]
        has_numbers = not is_same and any(map(looks_numeric, cells))
        headings = {words.key(cell) for cell in cells}.difference(words.MISSING)
        is_header = is_same or (not has_numbers and 2 * len(headings) > len(cells))
        follows_gap = place > 0 and row > batch.rows[place - 1] + 1
        is_new = self._title_row or (not is_same and (time or follows_gap))
        if is_header and is_new and (not time or words.key(time) in words.TIME):
            self.second_table = self._title_row or row
            return
        if has_numbers and not self.skip and not time.startswith("#") and not words.key(time).startswith(_TOTALS):
            cause = f"{shown(time)} is not a date or time like the others" if time else "there are values but no time"
            mistake = self.table.mistake(row, f"{cause}. Mend it, or set data.skip_unreadable=true.")
            if time[:1].isdigit() or not is_text(batch.columns[self.layout.time[0]]):
                raise mistake
            self._suspect = self._suspect or mistake
        if time and not is_same and not time.startswith("#"):
            self._title_row = self._title_row or row
        self.count += 1
        self.first = self.first or f"row {row} ({shown(' '.join([time, *cells[:5]]).strip())})"
