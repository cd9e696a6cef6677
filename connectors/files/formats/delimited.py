"""CSV and its relatives. Arrow splits a regular block of lines; Python's reader takes one that is ragged."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from tickcast.connectors.files.formats import eurostat, grid
from tickcast.connectors.files.formats.decoding import text_blocks
from tickcast.connectors.files.formats.inputs import Input
from tickcast.connectors.files.parsing import words
from tickcast.connectors.files.table import BATCH_CELLS, MAX_SERIES, Batch, Table
from tickcast.engine.base.errors import TickcastError

_SEPARATORS = ("\t", ";", "|", ",", " ")  # the earlier wins a tie: a comma may be a decimal mark
_FRACTIONAL_YEAR = re.compile(r"(?:1[6-9]|2[01])\d\d,\d{1,3}")  # split at its comma, it would pass for a year
_HEAD_SIZE = 1 << 18
_MAX_TRANSPOSED_CELLS = 10 * BATCH_CELLS

Numbered = tuple[int, list[str]]


def delimited_table(source: Input, encoding: str, notes: list[str]) -> Table:
    head = ""
    for _, block in text_blocks(source, encoding, _HEAD_SIZE):
        head += block
        if head.count("\n") > 10:
            break
    separator = "\t" if eurostat.is_eurostat(head) and "\t" in head else _find_separator(head)
    numbered = list(islice(_split(source.name, head, 1, separator), grid.HEAD_ROWS))
    rows = [cells for _, cells in numbered]
    if (widest := max(map(len, rows), default=0)) > MAX_SERIES:
        raise TickcastError(f"{source.name} has {widest:,} columns; the limit is {MAX_SERIES:,}.")
    if grid.dates_run_across(rows) is not None or grid.fractional_years(rows):
        rows = _all_rows(source, encoding, separator, widest)
        if eurostat.is_eurostat(head):
            rows, flags = eurostat.without_flags(rows)
            notes += [f"{source.name}: flags, such as p for provisional, that are dropped: {flags:,}."] * bool(flags)
        return grid.table_of(source.name, source.label, rows, separator)
    start = grid.find_start(rows)
    if start is None:
        raise grid.no_times(source.name, rows)
    header, width = _fit_header(rows[:start], rows[start:], source.name, numbered[start][0])
    reader = _Reader(source, encoding, separator, width, grid.time_column(rows) or 0, numbered[start][0], notes)
    return Table(source.name, source.label, header, reader.batches, separator)


def text_rows(source: Input, encoding: str, separator: str) -> Iterator[list[str]]:
    for first_row, block in text_blocks(source, encoding):
        yield from (cells for _, cells in _split(source.name, block, first_row, separator))


def _find_separator(head: str) -> str:
    lines = [line for line in head.split("\n", grid.HEAD_ROWS)[: grid.HEAD_ROWS] if line.strip()]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE)):
        return declared[1]
    sample = [line[:100_000] for line in lines[:: max(len(lines) // 15, 1)]]

    def rows_of_data(separator: str) -> int:
        rows = (next(_reader([line], separator)) for line in sample if separator in line)
        return sum(grid.is_data(row) or bool(_FRACTIONAL_YEAR.fullmatch(row[0])) for row in rows)

    scores = {separator: rows_of_data(separator) for separator in _SEPARATORS[:-1]}
    if any(scores.values()):
        return next(separator for separator, score in scores.items() if 2 * score >= max(scores.values()))
    return next((one for one in _SEPARATORS[:-1] if 2 * sum(one in line for line in sample) > len(sample)), " ")


def _reader(lines: Iterable[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _split(name: str, block: str, first_row: int, separator: str) -> Iterator[Numbered]:
    if separator == " ":
        block = re.sub(r"(?m) +$", "", block)
    reader, row = _reader(io.StringIO(block), separator), first_row
    try:
        for cells in reader:
            last = first_row + reader.line_num - 1
            if last - row > 1 and any(cell.count(separator) > 1 and cell.count("\n") > 1 for cell in cells):
                raise csv.Error("a quote is not closed")
            yield row, cells
            row = last + 1
    except csv.Error as error:
        raise TickcastError(f"{name}, row {row}: {error}. Check the quotes there.") from None


def _all_rows(source: Input, encoding: str, separator: str, width: int) -> list[list[str]]:
    rows: list[list[str]] = []
    for cells in text_rows(source, encoding, separator):
        rows.append(cells)
        if len(rows) * width > _MAX_TRANSPOSED_CELLS:
            raise TickcastError(
                f"{source.name} has over {_MAX_TRANSPOSED_CELLS:,} cells, the limit where dates run across the "
                "top or are written as 2022.01. Save it with a row for each date, written as 2022-01."
            )
    return rows


def _filled_length(row: list[str]) -> int:
    return next((length for length in range(len(row), 0, -1) if row[length - 1].strip()), 0)


def _fit_header(above: list[list[str]], data: list[list[str]], name: str, row: int) -> tuple[list[list[str]], int]:
    """The rows above the data, and the width of the table."""
    lengths = Counter(len(cells) for cells in data if _filled_length(cells) > 1)
    width = lengths.most_common(1)[0][0] if lengths else len(data[0])
    headings = [cells for cells in above if _filled_length(cells) > 1]
    if not headings:
        return grid.padded(above, width), width
    named = max(map(len, headings))
    timed = [cells for cells in headings if any(words.key(cell) in words.TIME for cell in cells)]
    if named == width - 1 and not timed:  # R leaves out the heading of its row names
        above, named = [["", *cells] for cells in above], width
    if timed and _filled_length(data[0]) > named:
        raise _too_many_cells(name, row, named)
    width = len(timed[-1]) if timed and len(timed[-1]) > width else width
    return grid.padded(above, min(width, named) if timed else width), min(width, named) if timed else width


def _too_many_cells(name: str, row: int, width: int) -> TickcastError:
    return TickcastError(
        f"{name}, row {row}: there are more cells than the table's {width} columns. "
        "A number or a name that holds the separator needs quotes around it."
    )


@dataclass
class _Reader:
    """`time` is the index of a column of times, and `start` the number of the first line of data."""

    source: Input
    encoding: str
    separator: str
    width: int
    time: int
    start: int
    notes: list[str]
    has_warned: bool = False

    def batches(self) -> Iterator[Batch]:
        blocks = text_blocks(self.source, self.encoding, max(1 << 21, 1000 * self.width))
        for current, following in pairwise(chain(blocks, [None])):
            assert current is not None
            row, block = current
            if row < self.start:
                block, row = "".join(block.split("\n", self.start - row)[self.start - row :]), self.start
            if batch := self._regular(row, block) or self._ragged(row, block):
                batch.is_last = following is None
                yield batch

    def _regular(self, row: int, block: str) -> Batch | None:
        if self.separator == " " or f'{self.separator} "' in block:
            return None
        block = block.rstrip("\n") + "\n"
        data, names = block.encode(), list(map(str, range(self.width)))
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(data),
                arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                arrow_csv.ParseOptions(delimiter=self.separator),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != block.count("\n"):
            return None
        return Batch(table.combine_chunks().to_batches()[0].columns, np.arange(row, row + table.num_rows))

    def _ragged(self, first_row: int, block: str) -> Batch | None:
        kept, rows = [], []
        for row, cells in _split(self.source.name, block, first_row, self.separator):
            if len(cells) != self.width:
                if not (filled := _filled_length(cells)):
                    continue
                if filled > self.width and grid.is_time(cells[self.time].strip()):
                    raise _too_many_cells(self.source.name, row, self.width)
                if len(cells) < self.width and not self.has_warned and grid.is_data(cells):
                    self.has_warned = True
                    self.notes.append(
                        f"{self.source.name}, row {row}: this is the first row with fewer than {self.width} cells. "
                        "Its last columns are taken as missing: check that the file is not cut short."
                    )
            kept.append(cells)
            rows.append(row)
        return Batch.of_text(grid.padded(kept, self.width), rows) if kept else None
