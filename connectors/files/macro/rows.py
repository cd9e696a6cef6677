"""The cells of a macro file, read only once its first bytes look like one."""

import csv
import gzip
import math
import re
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.errors import TickcastError

Rows: TypeAlias = Sequence[Sequence[Any]]

VINTAGE_SUFFIX = r"(?:\d\d(?:Q[1-4]|M\d\d?)|_\d{8})"
# In a table of vintages every column after the first names one.
_VINTAGES = rf'(?:observation_)?date"?[,\t]"?\w+{VINTAGE_SUFFIX}"?(?:[,\t]"?\w+{VINTAGE_SUFFIX}"?)*(?:[\r\n]|$)'
_HEADER = re.compile(rf'"?(?:sasdate"?[,\t]|{_VINTAGES})', re.IGNORECASE)
_VINTAGE_CELL = re.compile(rf">\w+{VINTAGE_SUFFIX}<".encode())
_WORKBOOK_TEXT = re.compile(r"xl/(sharedStrings|worksheets/sheet[12])\.xml")
_PEEK = 1 << 16
_MAX_HEADER = 1 << 20
_MISSING = frozenset(("", ".", "#N/A", "NA", "NaN"))
_DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile)


def read_rows(path: Path) -> Rows | None:
    """The rows that are not blank, header first. A file that cannot be opened is left for another reader to explain."""
    is_workbook = path.suffix.lower() == ".xlsx"
    try:
        if not (_names_a_vintage(path) if is_workbook else _HEADER.match(_text(path, first_line=True))):
            return None
    except _DAMAGE:
        return None
    rows = _sheet_rows(path) if is_workbook else _text_rows(path)
    return [row for row in rows if any(cell != "" for cell in row)] or None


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


def _text(path: Path, first_line: bool = False) -> str:
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        return (file.readline(_MAX_HEADER) if first_line else file.read()).decode("utf-8-sig", errors="replace")


def _text_rows(path: Path) -> Rows:
    try:
        lines = _text(path).splitlines()
        return list(csv.reader(lines, delimiter="\t" if "\t" in lines[0] else ","))
    except (*_DAMAGE, csv.Error) as error:
        raise TickcastError(f"the file is damaged ({error}). Download it again.") from None


def _names_a_vintage(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        for name in filter(_WORKBOOK_TEXT.fullmatch, archive.namelist()):
            with archive.open(name) as part:
                if _VINTAGE_CELL.search(part.read(_PEEK)):
                    return True
    return False


def _sheet_rows(path: Path) -> Rows:
    """The first sheet that has the right header: ALFRED puts a page of notes before it."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        workbook = CalamineWorkbook.from_path(path)
        for name in workbook.sheet_names:
            rows = workbook.get_sheet_by_name(name).to_python()
            if rows and _HEADER.match(",".join(map(str, rows[0]))):
                return rows
    except CalamineError as error:
        raise TickcastError(f"the workbook is damaged ({error}). Download it again.") from None
    return []
