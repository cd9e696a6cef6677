"""The cells of a macro file, read only once its first bytes look like one."""

import io
import math
import re
import zipfile
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from tickcast.connectors.files.formats.decoding import find_encoding
from tickcast.connectors.files.formats.delimited import text_rows
from tickcast.connectors.files.formats.inputs import MAX_WHOLE, Input
from tickcast.connectors.files.formats.workbooks import is_workbook, open_workbook
from tickcast.connectors.files.options import ReadOptions
from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.errors import TickcastError

Rows: TypeAlias = Sequence[Sequence[Any]]

VINTAGE_SUFFIX = r"(?:\d\d(?:Q[1-4]|M\d\d?)|_\d{8})"
# In a table of vintages every column after the first names one.
_HEADER = re.compile(rf"sasdate,.*|(?:observation_)?date(?:,\w+{VINTAGE_SUFFIX})+,*", re.IGNORECASE)
_FIRST_CELLS = re.compile(
    rf'(?:^|[\r\n])[" ]*(?:sasdate|(?:observation_)?date(?=[" ]*.[" ]*\w+{VINTAGE_SUFFIX}\b))[" ]*([,;|\t])',
    re.IGNORECASE,
)
_SIGNATURE_CELL = re.compile(rf">(?:sasdate|\w+{VINTAGE_SUFFIX})<".encode(), re.IGNORECASE)
_WORKBOOK_TEXT = re.compile(r"xl/(sharedStrings|worksheets/sheet[12])\.xml|content\.xml")
_PEEK = 1 << 16
_MAX_TITLE_ROWS = 20
_MISSING = frozenset(("", ".", "#N/A", "NA", "NaN"))


def read_rows(source: Input, options: ReadOptions) -> Rows | None:
    """The rows that are not blank, from the header on; or None if this is no macro file."""
    if is_workbook(source):
        return _sheet_rows(source, options.sheet) if _may_hold_macro_sheet(source) else None
    # Less its zeros and byte-order mark, UTF-16 reads as ASCII.
    match = _FIRST_CELLS.search(source.head(4096).replace(b"\0", b"").decode("ascii", "ignore"))
    if match is None:
        return None
    lines = text_rows(source, find_encoding(source, options.encoding, []), match[1])
    if match[1] == ";" or options.decimal == ",":
        lines = ([cell.replace(",", ".") for cell in cells] for cells in lines)
    return _from_header([[cell.strip() for cell in cells] for cells in lines])


def numbers(header: Sequence[Any], rows: Rows) -> Floats:
    """(rows, columns after the first), with NaN where a value is missing."""
    table = np.empty((len(rows), len(header) - 1))
    for values, row in zip(table, rows, strict=True):
        if len(row) != len(header):
            raise TickcastError(f"the row of {row[0]} has {len(row)} cells, not {len(header)}. Is the file cut short?")
        try:
            values[:] = [math.nan if cell in _MISSING else float(cell) for cell in row[1:]]
        except (TypeError, ValueError) as error:
            raise TickcastError(f"the row of {row[0]} has a cell that is no number ({error}).") from None
    return table


def _from_header(rows: Rows) -> Rows | None:
    rows = [row for row in rows if any(cell != "" for cell in row)]
    for place, row in enumerate(rows[:_MAX_TITLE_ROWS]):
        if _HEADER.fullmatch(",".join(str(cell).strip() for cell in row)):
            width = max(index + 1 for index, cell in enumerate(row) if cell != "")
            return [cells if any(cells[width:]) else cells[:width] for cells in rows[place:]]
    return None


def _may_hold_macro_sheet(source: Input) -> bool:
    """A look at the packed text spares other workbooks a second parse. The binary formats allow none."""
    data = io.BytesIO(source.head(MAX_WHOLE))
    if not zipfile.is_zipfile(data):
        return True
    with zipfile.ZipFile(data) as archive:
        texts = list(filter(_WORKBOOK_TEXT.fullmatch, archive.namelist()))
        return not texts or any(_SIGNATURE_CELL.search(archive.open(name).read(_PEEK)) for name in texts)


def _sheet_rows(source: Input, wanted: str | None) -> Rows | None:
    """The first sheet that has the right header: ALFRED puts a page of notes before it."""
    book = open_workbook(source)
    sheets = (book.get_sheet_by_name(name).to_python() for name in book.sheet_names if wanted in (None, name))
    return next(filter(None, map(_from_header, sheets)), None)
