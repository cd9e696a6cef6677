"""The cells of a positions file or DataFrame, as text under one row of headings."""

import csv
import datetime
import io
import json
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

import pandas as pd
import python_calamine

from tickcast.connectors.files.formats.decoding import find_encoding, text_blocks
from tickcast.connectors.files.formats.inputs import Input
from tickcast.connectors.files.parsing.words import listed
from tickcast.connectors.files.positions.headings import columns_of, is_heading
from tickcast.connectors.files.table import Batch, Table
from tickcast.engine.base.errors import TickcastError

Rows = list[list[str]]
_HEAD_ROWS = 50  # the headings must come within these


def file_table(source: Input, encoding: str | None, notes: list[str]) -> Table:
    """The first sheet, or the first way to split the lines, that has the headings of positions."""
    first: Rows = []
    for rows, separator in _readings(source, encoding, notes):
        if any(map(is_heading, rows[:_HEAD_ROWS])):
            return _table(source.name, rows, separator, 1)
        first = first if _width(first) >= _width(rows) else rows
    raise _no_headings(source.name, first)


def frame_table(positions: "pd.DataFrame | pd.Series | Mapping[str, float]") -> Table:
    """A Series or a mapping holds quantities by series, unless the Series is named `value` or `weight`."""
    if isinstance(positions, Mapping):
        positions = pd.Series(dict(positions), dtype=object)
    if isinstance(positions, pd.Series):
        positions = positions.to_frame(positions.name if is_heading(["series", str(positions.name)]) else "quantity")
    rows = _frame_rows(positions)
    if not is_heading(rows[0]):
        raise _no_headings("The DataFrame of positions", rows)
    return _table("The DataFrame of positions", rows, ",", -1)


def _readings(source: Input, encoding: str | None, notes: list[str]) -> Iterator[tuple[Rows, str]]:
    magic = source.head(4)
    if magic in (b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        with source.open() as stream:
            data = io.BytesIO(stream.read())
        if magic == b"PAR1":
            yield _frame_rows(pd.read_parquet(data)), ","
            return
        book = python_calamine.CalamineWorkbook.from_filelike(data)
        for sheet in book.sheet_names:
            cells = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
            yield [list(map(_text, row)) for row in cells], ""
        return
    text = "".join(block for _, block in text_blocks(source, find_encoding(source, encoding, notes))).lstrip("\ufeff")
    try:
        if text.lstrip().startswith(("{", "[")):
            yield _frame_rows(pd.DataFrame(_records(text))), ","
            return
        for separator in ",;\t| ":
            yield list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)), separator
    except (csv.Error, ValueError, TypeError) as error:
        raise TickcastError(f"{source.name} cannot be read: {str(error).rstrip('.')}.") from None


def _records(text: str) -> Any:
    """A list of records, a document that has one under `positions`, pandas' own form by column, or JSON Lines."""
    try:
        document = json.loads(text)
    except json.JSONDecodeError:
        return [json.loads(line) for line in text.splitlines() if line.strip()]
    if not isinstance(document, dict) or any(isinstance(column, dict) for column in document.values()):
        return document
    return document.get("positions", [document])


def _frame_rows(frame: pd.DataFrame) -> Rows:
    """An index without a name is taken for the dates or the series, if no column holds them."""
    found = columns_of(list(map(str, frame.columns)))
    columns = [(str(name), column) for name, column in frame.items()]
    for level in range(frame.index.nlevels):
        values = frame.index.get_level_values(level)
        meaning = "date" if values.dtype.kind == "M" else "" if values.dtype.kind in "iuf" else "series"
        if values.name is not None and columns_of([str(values.name)]):
            columns.append((str(values.name), values.to_series()))
        elif meaning and meaning not in found:
            columns.append((meaning, values.to_series()))
    cells = []
    for _, column in columns:
        codes, distinct = pd.factorize(column)
        texts = [*map(_text, distinct.tolist()), ""]  # a missing value has the code -1
        cells.append([texts[code] for code in codes.tolist()])
    return [[name for name, _ in columns], *map(list, zip(*cells, strict=True))]


def _text(cell: object) -> str:
    """A true number gets an exponent in place of a decimal mark, so that it reads the same under either mark."""
    if isinstance(cell, float) and cell - cell == 0.0:
        if cell.is_integer():
            return str(int(cell))
        sign, digits, exponent = Decimal(repr(float(cell))).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)


def _table(name: str, rows: Rows, separator: str, first_number: int) -> Table:
    start = next(place for place, row in enumerate(rows) if is_heading(row))
    heading, kept, numbers = rows[start], [], []
    for number, row in enumerate(rows[start + 1 :], first_number + start + 1):
        if any(cell.strip() for cell in row[len(heading) :]):
            raise TickcastError(
                f"{name}, row {number}: it has more cells than there are headings. "
                "Put a number such as 1,000 in quotes, or leave out its separator."
            )
        if any(row) and row != heading:
            kept.append(row[: len(heading)] + [""] * (len(heading) - len(row)))
            numbers.append(number)
    batches = [Batch.of_text(kept, numbers, is_last=True)] if kept else []
    return Table(name, "", [heading], lambda: iter(batches), separator)


def _width(rows: Rows) -> int:
    return max(map(len, rows[:_HEAD_ROWS]), default=0)


def _no_headings(name: str, rows: Rows) -> TickcastError:
    widest = max(rows[:_HEAD_ROWS], key=len, default=[])
    found = f"Its headings are: {listed(widest)}." if any(widest) else "It is empty."
    return TickcastError(
        f"{name} needs a row for each position, with a column headed series (or ticker, or symbol) and one headed "
        f"quantity, value or weight. {found}"
    )
