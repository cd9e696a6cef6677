"""Reads the rows of one table into the spool."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tickcast.connectors.files.parsing import swapped_dates, words
from tickcast.connectors.files.parsing.numbers import NumberReader
from tickcast.connectors.files.parsing.timestamps import TimeReader
from tickcast.connectors.files.schema.conventions import CorporateActions, Crsp, Filler
from tickcast.connectors.files.schema.frequencies import MixedFrequencies
from tickcast.connectors.files.schema.layout import Columns, Layout
from tickcast.connectors.files.schema.undated_rows import UndatedRows
from tickcast.connectors.files.spool import Run, Spool
from tickcast.connectors.files.table import MAX_SERIES, Batch, Flags, shown
from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import DAY, NEVER, SECOND, to_iso


@dataclass
class Part:
    """A table once it is read. `symbols` numbers the names in its key columns; a table without has the one name "".

    `order` is 0 where a time has one value of a series. Where rows that share a time are distinct, as trades are, it
    is 1 if they run forward and -1 if the newest is first. `series` (symbols, columns) is filled in by the naming.
    `filler` holds the times of rows without trading, by symbol and column.
    """

    name: str
    label: str
    layout: Layout
    sheet: str = ""
    filler: dict[tuple[int, int], list[int]] = field(default_factory=dict)
    symbols: dict[str, int] = field(default_factory=dict)
    runs: list[Run] = field(default_factory=list)
    order: int = 0
    lacks_zone: bool = False
    has_values: Flags = field(default_factory=lambda: np.zeros(0, bool))  # by column
    series: Ints = field(default_factory=lambda: np.zeros((0, 0), np.int64))


class PartReader:
    def __init__(self, columns: Columns, layout: Layout, spool: Spool) -> None:
        self.columns, self.layout, self.spool = columns, layout, spool
        self.table, self.options, self.notes = table, options, notes = columns.table, columns.options, columns.notes
        self.crsp, self.actions, self.filler = Crsp(columns, layout), CorporateActions(layout), Filler(layout)
        self.part = Part(table.name, table.label, layout, table.sheet, self.filler.found)
        is_mixed = len(layout.time) == 1 and MixedFrequencies.are_in(table, layout.time[0])
        self.mixed = MixedFrequencies(layout.time[0]) if is_mixed else None
        self.times = TimeReader(
            table, layout.time, options, notes, layout.in_quarters, dates_rows=True, has_mixed_periods=is_mixed
        )
        self.known = None if layout.known_at is None else TimeReader(table, [layout.known_at], options, notes)
        self.numbers = NumberReader(
            table, [column.index for column in layout.values], self.crsp.options(options), notes
        )
        self.undated = UndatedRows(table, layout, columns.names, options.skip_unreadable)
        self.good, self.bad = np.zeros((2, len(layout.values)), np.int64)
        self.first_bad: dict[int, tuple[int, str]] = {}  # by place among the value columns: the row and the cell
        self.first_rows: dict[int, int] = {}  # by day
        self.rises = self.infinite = 0
        self.has_clock = self.has_fractions = False

    def read(self) -> Part:
        if self.mixed:
            for batch in self.table.batches():
                batch = batch.filter(self.mixed.is_dated(batch))
                self.mixed.learn(batch, self._symbols(batch), self.numbers.read(batch)[0])
        for batch in self.table.batches():
            self._take(batch)
            if self.undated.second_table is not None:
                break
        self._check_swapping()
        self._settle_columns()
        self.notes += self.undated.notes()
        self.notes += [
            note for one in (self.crsp, self.actions, self.mixed) if one for note in one.notes(self.table.name)
        ]
        if self.infinite:
            self.notes.append(f"{self.table.name}: infinite values that are taken as missing: {self.infinite:,}.")
        are_trades = self.layout.may_be_trades and (self.has_fractions or "volume" in self.layout.fields)
        if self.options.duplicates == "keep" or (are_trades and self.has_clock and not self.options.duplicates):
            self.part.order = 1 if self.rises >= 0 else -1
        self.part.lacks_zone = self.times.lacks_zone
        return self.part

    def _take(self, batch: Batch) -> None:
        times = self.times.read(batch)
        kept = self.undated.sift(batch, times != NEVER)
        if not kept.any():
            return
        if not kept.all():
            batch, times = batch.filter(kept), times[kept]
        if self.options.swapped_dates:
            times = swapped_dates.swap(times)
        self._watch(times, batch.rows)
        values, symbols = self._values(batch), self._symbols(batch)
        if self.mixed:
            self.mixed.blank(batch, symbols, values)
        if not self.has_clock:
            self.filler.see(times, symbols, values)
        self.part.runs.append(self.spool.add(times, self._known_at(batch), batch.rows, symbols, values))

    def _watch(self, times: Ints, rows: Ints) -> None:
        self.rises += int(np.sign(np.diff(times)).sum())
        self.has_clock |= bool((times % DAY).any())
        self.has_fractions |= bool((times % SECOND).any())
        days, places = np.unique(times // DAY, return_index=True)
        order = places.argsort()
        self.first_rows = dict(zip(days[order].tolist(), rows[places[order]].tolist(), strict=True)) | self.first_rows

    def _check_swapping(self) -> None:
        days = sorted(self.first_rows, key=self.first_rows.__getitem__)
        sign = swapped_dates.sign_of_swapping(np.array(days, np.int64), self.times.spellings)
        if sign and self.options.swapped_dates is None:
            day = days[sign[0]]
            raise self.table.mistake(
                self.first_rows[day],
                f"Excel seems to have swapped day and month, as in {to_iso(day * DAY)}: {sign[1]}. Download the data "
                "again, or set data.swapped_dates to true to swap them back, or to false if the dates are right.",
            )

    def _known_at(self, batch: Batch) -> Ints:
        if self.known is None:
            return np.full(batch.rows.size, NEVER)
        known = self.known.read(batch)
        if (unread := known == NEVER).any():
            cells = self.known.cells(batch).cast(pa.string()).fill_null("")
            blank = pc.match_substring_regex(cells, "(?i)^(|na|nat|nan|null|none)$").to_numpy(zero_copy_only=False)
            for place in np.flatnonzero(unread & ~blank):
                raise self.table.mistake(batch.rows[place], f"known_at {shown(cells[place].as_py())} is not a time.")
        return known

    def _symbols(self, batch: Batch) -> Ints:
        symbols = self.part.symbols
        if not self.layout.keys:
            return np.full(batch.rows.size, symbols.setdefault("", 0))
        keys = [batch.columns[index].cast(pa.string()).fill_null("") for index in self.layout.keys]
        distinct = pc.binary_join_element_wise(*keys, "\x1f").dictionary_encode()
        names = [
            ".".join(filter(None, map(words.tidy, text.split("\x1f")))) for text in distinct.dictionary.to_pylist()
        ]
        codes = distinct.indices.to_numpy()
        if "" in names:
            row = batch.rows[codes == names.index("")][0]
            raise self.table.mistake(row, f"'{self.columns.label(self.layout.keys[0])}' names no series. Fill it in.")
        numbers = np.array([symbols.setdefault(name, len(symbols)) for name in names], np.int64)
        if len(symbols) > MAX_SERIES:
            raise TickcastError(f"{self.table.name} names over {MAX_SERIES:,} series, which is the limit.")
        return np.asarray(numbers[codes])

    def _values(self, batch: Batch) -> Floats:
        values, unreadable = self.numbers.read(batch)
        self.crsp.mend(values)
        if (infinite := np.isinf(values)).any():
            self.infinite += int(infinite.sum())
            values[infinite] = np.nan
        self.good += (values == values).sum(axis=0)
        if unreadable.any():
            self.actions.excuse(batch, values, unreadable)
            self.bad += unreadable.sum(axis=0)
            for place in np.flatnonzero(unreadable.any(axis=0)).tolist():
                row = int(unreadable[:, place].argmax())
                self.first_bad.setdefault(place, (batch.rows[row], batch.cell(row, self.layout.values[place].index)))
                if self.good[place] > self.bad[place]:
                    self._refuse_if_needed(place)
        return values

    def _refuse_if_needed(self, place: int) -> None:
        """A price table's odd columns, such as a trade's condition codes, are not worth a refusal."""
        column, (row, cell) = self.layout.values[place], self.first_bad[place]
        if not self.options.skip_unreadable and (column.field or not self.layout.is_priced):
            raise self.table.mistake(
                row,
                f"{shown(cell)} in column '{column.name}' is not a number like the others. Mend it, list it in "
                "data.missing, or set data.skip_unreadable=true.",
            )

    def _settle_columns(self) -> None:
        """A column that is mostly text is no series, unless its name or its cells say that it should be."""
        name, values = self.table.name, self.layout.values
        self.part.has_values = self.good > 0
        texts = []
        for place, (row, cell) in self.first_bad.items():
            is_numeric = self.good[place] >= self.bad[place] or values[place].field in ("chosen", *words.PRICES)
            if is_numeric:
                self._refuse_if_needed(place)
            if is_numeric and (self.options.skip_unreadable or self.good[place] > 4 * self.bad[place]):
                count = f"{self.bad[place]:,}, from {shown(cell)} in row {row}"
                self.notes.append(f"{name}: cells of '{values[place].name}' that are skipped as no numbers: {count}.")
            else:
                self.part.has_values[place] = False
                texts.append(f"{values[place].name} ({shown(cell)})")
        if texts:
            self.notes.append(f"{name}: columns that hold text, and are not read: {words.listed(texts)}.")
        unfilled = np.flatnonzero(self.good + self.bad == 0)
        if empty := [values[place].name for place in unfilled if self.columns.names[values[place].index]]:
            self.notes.append(f"{name}: columns without values: {words.listed(empty)}.")
