"""Excel and OpenDocument workbooks: a table for each sheet."""

import datetime
import io
import zipfile
from decimal import Decimal

from python_calamine import CalamineWorkbook

from tickcast.connectors.files.formats import grid
from tickcast.connectors.files.formats.inputs import MAX_WHOLE, Input
from tickcast.connectors.files.parsing import words
from tickcast.connectors.files.table import NoTableError, Table
from tickcast.engine.base.errors import TickcastError, suggestion

_ABOUT = ("contents", "tableofcontents", "toc", "notes", "readme", "about", "info", "metadata", "cover", "inhalt")
_MAX_ROWS_ABOUT = 50


def is_workbook(source: Input) -> bool:
    return source.head(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_workbook(source: Input) -> CalamineWorkbook:
    data = io.BytesIO(source.head(MAX_WHOLE + 1))
    size = len(data.getbuffer())
    if size <= MAX_WHOLE and zipfile.is_zipfile(data):
        size = sum(member.file_size for member in zipfile.ZipFile(data).infolist())
    if size > MAX_WHOLE:
        raise TickcastError(f"{source.name} unpacks to over {MAX_WHOLE:,} bytes, a workbook's limit. Save it as CSV.")
    data.seek(0)
    return CalamineWorkbook.from_filelike(data)


def sheet_tables(source: Input, wanted: str | None, notes: list[str]) -> list[Table]:
    book = open_workbook(source)
    if wanted is not None and wanted not in book.sheet_names:
        raise TickcastError(f"{source.name} has no sheet '{wanted}'. {suggestion(wanted, book.sheet_names)}")
    tables, refusals, about = {}, [], []
    for sheet in [wanted] if wanted else book.sheet_names:
        cells = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        name = f"{source.name}, sheet '{sheet}'" if len(book.sheet_names) > 1 else source.name
        rows = [list(map(_cell_text, row)) for row in cells]
        head = rows[: grid.HEAD_ROWS]
        try:
            if not (
                any(map(grid.is_data, head)) or grid.dates_run_across(head) is not None or grid.fractional_years(head)
            ):
                raise grid.no_times(name, rows)
            tables[sheet] = grid.table_of(name, source.label, rows)
            about += [sheet] * _describes_others(sheet, rows)
        except NoTableError as refusal:
            refusals.append(refusal)
            notes += [f"{name} is not read, as it has no dated values."] * bool(rows)
    if not tables:
        raise refusals[0] if refusals else NoTableError(f"{source.name} has no sheet.")
    for sheet in about if len(about) < len(tables) else ():
        notes.append(f"{tables.pop(sheet).name} is not read, as it seems to describe the others (data.sheet).")
    if len(tables) > 1:
        for sheet, table in tables.items():
            table.label = table.sheet = sheet
    return list(tables.values())


def _describes_others(sheet: str, rows: grid.Rows) -> bool:
    """A page of contents or notes is mostly words, though a date of release may stand beside a count."""
    filled = [row for row in rows if any(row)]
    if len(filled) > _MAX_ROWS_ABOUT:
        return False
    dated = [row for row in filled if grid.is_data(row)]
    times = {next(cell for cell in row if grid.is_time(cell.strip())) for row in dated}
    is_named = words.key(sheet) in _ABOUT and (2 * len(dated) <= len(filled) or len(times) < len(dated))
    return is_named or (0 < len(times) <= 2 and len(filled) - len(dated) >= 3)


def _cell_text(cell: object) -> str:
    """A true number gets an exponent in place of a decimal mark, as numbers in the text cells may have either mark."""
    if isinstance(cell, float):
        if cell.is_integer():
            return str(int(cell))
        sign, digits, exponent = Decimal(repr(cell)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return cell.isoformat() if isinstance(cell, datetime.date | datetime.time) else str(cell)
