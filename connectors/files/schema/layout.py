"""What each column of a table is: the time, the series' name, when it was known, or a value."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.parsing import words
from tickcast.connectors.files.parsing.counted_times import kind_of
from tickcast.connectors.files.parsing.numbers import looks_numeric
from tickcast.connectors.files.parsing.timestamps import is_written_time
from tickcast.connectors.files.schema.headings import find_headings
from tickcast.connectors.files.table import NoTableError, Table, is_text, shown
from tickcast.engine.base.errors import TickcastError, suggestion

_SAMPLE = 12
_BAR = ("open", "high", "low", "close", "volume")
_CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s?[AaPp][Mm])?")


@dataclass
class Column:
    """A column of values. `owner` is its instrument, if the header names one; `field` is its name's common form."""

    index: int
    name: str
    owner: str = ""
    field: str | None = None


@dataclass
class Layout:
    """Indexes of columns. The cells of the `keys` name the series of a long table."""

    time: list[int]
    values: list[Column]
    keys: list[int] = field(default_factory=list)
    known_at: int | None = None
    in_quarters: bool = False  # the second column of the time numbers a year's quarters

    @property
    def fields(self) -> set[str | None]:
        return {column.field for column in self.values}

    @cached_property
    def is_priced(self) -> bool:
        """Whether the columns are an instrument's price and what goes with it, and not series in their own right."""
        known = [column.field for column in self.values if column.field]
        if any(column.name == "OBS_VALUE" for column in self.values):  # SDMX, whose other numbers are attributes
            return True
        is_telling = len(known) > 1 and not {"close", "adj_close", "volume"}.isdisjoint(known)
        is_typical = 2 * len(known) >= len(self.values) or (is_telling and len(self.values) < 50)
        return "chosen" in known or (is_typical and not set(known).isdisjoint(words.PRICES))

    @property
    def may_be_trades(self) -> bool:
        """Or quotes, which may share a stamp as well."""
        if {"bid", "ask"} <= {words.key(column.name) for column in self.values}:
            return True
        return self.is_priced and bool(self.fields & {"price", "chosen"}) and not self.fields & {"high", "low", "close"}


class Columns:
    """A table's columns, as its header and its first rows show them."""

    def __init__(self, table: Table, options: ReadOptions, notes: list[str]) -> None:
        self.table, self.options, self.notes = table, options, notes
        self.arrays = table.first.columns
        if len(self.arrays) < 2:
            raise NoTableError(f"{table.name} has only one column, and each row needs a time and a value.")
        self.samples = [_sample(array) for array in self.arrays]
        self.dated = [index for index, sample in enumerate(self.samples) if self._is_dated(index, sample)]
        anchor = self._anchor()
        self.names, self.owners, unused = find_headings(table.header, len(self.arrays), anchor)
        self.keys = [words.key(name) for name in self.names]
        if unused:
            first = " ".join(filter(None, unused[0]))
            more = f" and {len(unused) - 1} more" if len(unused) > 1 else ""
            notes.append(f"{table.name}: rows above the data that are not read: {shown(first)}{more}.")

    def label(self, index: int) -> str:
        return self.names[index] or f"column_{index + 1}"

    def layouts(self) -> list[Layout]:
        """One, or several where tables stand side by side, each with its own dates."""
        time = self._time()
        known_at = self._named(words.KNOWN_AT, [index for index in self._timelike() if index not in time])
        if known_at is not None and self.keys[known_at] != "knownat":
            self.notes.append(f"{self.table.name}: '{self.names[known_at]}' is taken as when each value became known.")
        twins = [index for index in self.dated if re.fullmatch(rf"{self.keys[time[0]]}\d*", self.keys[index])]
        if len(twins) > 1 and time == twins[:1] and any(self.names) and min(np.diff(twins)) > 1:
            return self._side_by_side([range(*edges) for edges in pairwise([*twins, len(self.arrays)])])
        return [self._layout(time, range(len(self.arrays)), known_at)]

    def _side_by_side(self, spans: list[range]) -> list[Layout]:
        """A row that has one title over each table names their instruments."""
        for row in self.table.header:
            titles = [[title for index in span if (title := words.tidy(row[index]))] for span in spans]
            if all(len(own) == 1 for own in titles) and len({own[0] for own in titles}) == len(spans):
                for span, own in zip(spans, titles, strict=True):
                    self.owners[span.start : span.stop] = own * len(span)
        return [self._layout([span.start], span, None) for span in spans]

    def _is_dated(self, index: int, sample: list[str]) -> bool:
        kind = self.arrays[index].type
        if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
            return True
        return is_text(self.arrays[index]) and 2 * sum(map(is_written_time, sample)) >= len(sample) > 0

    def _anchor(self) -> int:
        for row in reversed(self.table.header):
            for index, cell in enumerate(row):
                if words.key(cell) in words.TIME and (index in self.dated or kind_of(self.arrays[index])):
                    return index
        return self.dated[0] if self.dated else 0

    def _timelike(self) -> list[int]:
        """Columns of dates, and those whose name lets their numbers count time."""
        named = {*words.TIME, *words.KNOWN_AT, *words.OTHER_TIME}
        return [
            index
            for index, key in enumerate(self.keys)
            if index in self.dated
            or key == "knownat"
            or ((key in named or key.endswith(("date", "time", "timestamp"))) and self._counts_time(index))
        ]

    def _counts_time(self, index: int) -> bool:
        return bool(kind_of(self.arrays[index])) or any(len(cell) in (12, 14) for cell in self.samples[index][:1])

    def _named(self, wanted: tuple[str, ...], among: list[int]) -> int | None:
        found = [index for index in among if self.keys[index] in wanted]
        return min(found, key=lambda index: wanted.index(self.keys[index]), default=None)

    def _given(self, name: str, option: str) -> int:
        labels = [self.label(index) for index in range(len(self.names))]
        for spell in (str, words.key):
            if spell(name) in (spelled := list(map(spell, labels))):
                return spelled.index(spell(name))
        raise TickcastError(f"{self.table.name} has no column '{name}' (data.{option}). {suggestion(name, labels)}")

    def _time(self) -> list[int]:
        """The columns that make up the time."""
        timelike = self._timelike()
        if self.options.time_column:
            main: int | None = self._given(self.options.time_column, "time_column")
        elif (main := self._named(words.TIME, timelike)) is None:
            unreserved = [index for index in timelike if self.keys[index] not in words.KNOWN_AT]
            main = next(iter(unreserved or timelike), None)
        if main is None:
            main = self._counting_column()
        every = list(range(len(self.names)))
        if kind_of(self.arrays[main]) == "year":
            return [main, *self._parts_of_year(every)]
        for index in every:
            sample = self.samples[index]
            is_named = self.keys[index] in words.CLOCK and index not in timelike and all(map(str.isdecimal, sample))
            if index != main and sample and (is_named or 2 * sum(map(_is_clock, sample)) > len(sample)):
                return [main, index]
        return [main]

    def _parts_of_year(self, every: list[int]) -> list[int]:
        month = self._named(("month", "monat", "mois", "mes", "period", "quarter", "qtr", "quartal"), every)
        day = self._named(("day", "tag", "jour", "dia"), every)
        return [] if month is None else [month] if day is None else [month, day]

    def _counting_column(self) -> int:
        """With no heading to go by, numbers are times only if they run one way, as prices do not."""
        for index, array in enumerate(self.arrays):
            if (index == 0 or not self.names[index]) and not words.field_of(self.names[index]) and kind_of(array):
                numbers = [float(cell) for cell in self.samples[index] if re.fullmatch(r"-?\d+(\.\d*)?(e-?\d+)?", cell)]
                is_whole = not self.names[index] or all(number.is_integer() for number in numbers)
                if is_whole and numbers in (sorted(numbers), sorted(numbers, reverse=True)):
                    return index
        raise NoTableError(
            f"{self.table.name}: no column holds dates or times. Name one with data.time_column. "
            f"The columns are {words.listed(map(self.label, range(len(self.names))))}."
        )

    def _layout(self, time: list[int], span: range, known_at: int | None) -> Layout:
        timelike = {*time, *self._timelike()}
        rest = [index for index in span if index not in timelike and not self._numbers_rows(index)]
        if others := [self.label(index) for index in span if index in timelike - {*time, known_at}]:
            chosen = f"the time is '{self.label(time[0])}' (data.time_column)"
            self.notes.append(f"{self.table.name}: {chosen}, not {words.listed(others)}.")
        texts = [index for index in rest if self._is_text(index)]
        if self.options.series_column:
            symbol: int | None = self._given(self.options.series_column, "series_column")
        else:
            symbol = self._symbol(rest, texts)
        layout = Layout(time, self._values([index for index in rest if index != symbol]), [], known_at)
        layout.in_quarters = self.keys[time[-1]].startswith("q")
        layout.keys = [] if symbol is None else [symbol]
        numeric = Layout(time, [column for column in layout.values if column.index not in texts])
        if not (numeric.may_be_trades and "volume" in numeric.fields):
            taken = {*texts, *timelike}
            self._add_keys(layout, texts + [index for index in span if index not in taken and self._may_be_id(index)])
        if not layout.keys:
            codes = [index for index in rest if self.keys[index] in words.SYMBOL_IF_REPEATED and self._is_code(index)]
            self._add_keys(layout, codes)
        layout.values = [column for column in layout.values if column.index not in layout.keys]
        return layout

    def _symbol(self, rest: list[int], texts: list[int]) -> int | None:
        """In a panel, TIC is a ticker. Beside highs and lows, `Series` is a class of shares."""
        candidates = rest if len(rest) < 50 else texts
        if {"high", "low"} <= set(self.keys):
            candidates = [index for index in candidates if self.keys[index] != "series"]
        symbol = self._named(words.SYMBOL, candidates)
        return self._named(words.SYMBOL_IF_TEXT, texts) if symbol is None else symbol

    def _may_be_id(self, index: int) -> bool:
        """By its heading, or by the leading zeros that no quantity has."""
        is_headed = self.keys[index].endswith(("code", "id", "number", "no", "nr", "key"))
        is_padded = any(re.fullmatch(r"0\d+", cell) for cell in self.samples[index])
        return self.keys[index] == "id" or ((is_headed or is_padded) and self._is_code(index))

    def _is_code(self, index: int) -> bool:
        """Whole numbers that come again and again."""
        array, sample = self.arrays[index], self.samples[index]
        return bool(sample) and all(map(str.isdecimal, sample)) and 2 * len(array.unique()) <= len(array)

    def _numbers_rows(self, index: int) -> bool:
        sample = self.samples[index]
        if self.keys[index] not in ("", *words.ROW_NUMBER) or not sample or not all(map(str.isdecimal, sample)):
            return False
        steps = set(np.diff([float(cell) for cell in sample]).tolist())
        is_spare = index == 0 and any(self.names) and len(self.names) > 2 and self.keys[index] != "index"
        return is_spare or (steps <= {1.0} and (self.keys[index] != "" or index == 0))

    def _is_text(self, index: int) -> bool:
        sample = self.samples[index]
        return is_text(self.arrays[index]) and 2 * sum(map(looks_numeric, sample)) < len(sample)

    def _add_keys(self, layout: Layout, candidates: list[int]) -> None:
        """Where rows share a time, a column that tells most of them apart is part of the series' name."""
        fixed = [*layout.time, *([] if layout.known_at is None else [layout.known_at])]

        def repeats(keys: list[int]) -> int:
            rows = pa.table({str(index): self.arrays[index] for index in [*fixed, *keys]})
            return int(rows.num_rows - rows.group_by(rows.column_names, use_threads=False).aggregate([]).num_rows)

        candidates = [index for index in candidates if index not in layout.keys][:8]
        if not candidates or 4 * (before := repeats(layout.keys)) < self.table.first.rows.size:
            return
        for added in [*([index] for index in candidates), candidates]:
            if 4 * repeats(layout.keys + added) < before:
                layout.keys += added
                return

    def _values(self, indexes: list[int]) -> list[Column]:
        columns = [Column(index, self.label(index), self.owners[index]) for index in indexes]
        if not any(self.names):
            self._name_by_content([column for column in columns if not self._is_text(column.index)])
        if set("ohlc") <= {column.name for column in columns}:
            for column in columns:
                column.name = next((name for name in _BAR if name[0] == column.name), column.name)
        dotted = [column.name.rpartition(".") for column in columns]  # as quantmod writes: AAPL.Close
        if len(columns) > 3 and all(owner and words.field_of(name) for owner, _, name in dotted):
            columns = [Column(index, name, owner) for index, (owner, _, name) in zip(indexes, dotted, strict=True)]
        taken = set()
        for column in columns:
            if (column.owner, found := words.field_of(column.name)) not in taken:
                column.field = found
                taken.add((column.owner, found))
        if self.options.value_column:
            wanted = self.options.value_column
            for column in columns:
                if words.key(wanted) in (words.key(column.name), words.key(column.field or "?")):
                    column.field = "chosen"
        return columns

    def _name_by_content(self, columns: list[Column]) -> None:
        columns = [column for column in columns if self.samples[column.index]]
        if len(columns) == 1:
            columns[0].name = "value"
        elif len(columns) >= 4 and self._are_bars([column.index for column in columns[:4]]):
            for column, name in zip(columns, _BAR, strict=False):
                column.name = name
            names = ", ".join(column.name for column in columns[:5])
            self.notes.append(f"{self.table.name} has no header. By their values, its first columns are {names}.")

    def _are_bars(self, indexes: list[int]) -> bool:
        try:
            cells = [pc.utf8_trim_whitespace(self.arrays[index][:200].cast(pa.string())) for index in indexes]
            first, high, low, last = (
                pc.replace_substring(one, ",", ".").cast(pa.float64()).to_numpy() for one in cells
            )
        except pa.ArrowInvalid:
            return False
        return bool(np.mean((low <= np.minimum(first, last)) & (np.maximum(first, last) <= high)) > 0.95)


def _is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def _sample(array: pa.Array) -> list[str]:
    """The first cells that say something."""
    cells = [text for cell in array[:_SAMPLE].to_pylist() if cell is not None and (text := str(cell).strip())]
    return [text for text in cells if words.key(text) not in words.MISSING]
