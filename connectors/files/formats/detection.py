"""Tells a file's format by its content, and gives its tables."""

import json
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
import python_calamine

from tickcast.connectors.files.formats import grid
from tickcast.connectors.files.formats.decoding import find_encoding, text_blocks
from tickcast.connectors.files.formats.delimited import delimited_table
from tickcast.connectors.files.formats.frames import batch_of, flattened, header_of
from tickcast.connectors.files.formats.inputs import MAX_WHOLE, Input
from tickcast.connectors.files.formats.workbooks import is_workbook, sheet_tables
from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.table import BATCH_CELLS, MAX_SERIES, Batch, NoTableError, Table
from tickcast.engine.base.errors import TickcastError

_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError, pa.ArrowException)

Record = dict[str, str]


@contextmanager
def explained(name: str) -> Iterator[None]:
    """Turns a library's complaint about a file into a message that names the file."""
    try:
        yield
    except (*_DAMAGE, python_calamine.CalamineError) as error:
        raise TickcastError(f"{name} cannot be read: {str(error).rstrip('.')}.") from None


def tables_in(source: Input, options: ReadOptions, notes: list[str]) -> list[Table]:
    if source.head(4) == b"PAR1":
        return [_parquet_table(source)]
    if is_workbook(source):
        return sheet_tables(source, options.sheet, notes)
    encoding = find_encoding(source, options.encoding, notes)
    start = source.head(400).decode(encoding, "ignore").lstrip("\ufeff \t\r\n").lower()
    if start.startswith(("<!doctype", "<html", "<?xml", "%pdf")):
        raise NoTableError(f"{source.name} is a web page or a document, not a table. Did the download fail?")
    if start.startswith("{") or (start.startswith("[") and start[1:].lstrip().startswith(("{", "[", "]"))):
        return [_json_table(source, encoding)]
    return [delimited_table(source, encoding, notes)]


def _parquet_table(source: Input) -> Table:
    def frames() -> Iterator[Any]:
        with source.open() as stream:
            file = pq.ParquetFile(stream, buffer_size=1 << 16, pre_buffer=False)
            rows = max(BATCH_CELLS // max(file.metadata.num_columns, 1), 250)
            for batch in file.iter_batches(rows, use_threads=False):
                yield flattened(batch.to_pandas(use_threads=False))  # pandas knows its own periods and indexes

    def read() -> Iterator[Batch]:
        row = 1
        for frame in frames():
            yield batch_of(frame, row)
            row += len(frame)

    for frame in frames():
        return Table(source.name, source.label, header_of(frame), read)
    raise NoTableError(f"{source.name} has no rows of data.")


def _json_table(source: Input, encoding: str) -> Table:
    keys: dict[str, None] = {}
    for _, record in _records(source, encoding):
        keys.update(dict.fromkeys(record))
        if len(keys) > MAX_SERIES:
            raise TickcastError(f"{source.name} has over {MAX_SERIES:,} keys, which is the limit.")

    def read() -> Iterator[Batch]:
        records = _records(source, encoding)
        while keys and (some := list(islice(records, max(BATCH_CELLS // len(keys) // 4, 1)))):
            yield Batch.of_text([[record.get(key, "") for key in keys] for _, record in some], [row for row, _ in some])

    return Table(source.name, source.label, [] if all(map(str.isdigit, keys)) else [list(keys)], read)


def _records(source: Input, encoding: str) -> Iterator[tuple[int, Record]]:
    """From JSON Lines, or else from the list of records in one JSON document."""
    first = next(text_blocks(source, encoding, 1 << 12))[1].strip().partition("\n")
    if not first[2] or not first[0].rstrip().endswith(("}", "]")):
        yield from enumerate(map(_flat, _document(source, encoding)), 1)
        return
    for first_row, block in text_blocks(source, encoding):
        for row, line in enumerate(block.split("\n"), first_row):
            if line.strip():
                yield row, _flat(_loads(line, source, row))


def _document(source: Input, encoding: str) -> list[Any]:
    data = source.head(MAX_WHOLE + 1)
    if len(data) > MAX_WHOLE:
        raise TickcastError(f"{source.name} is over {MAX_WHOLE:,} bytes, the limit for JSON. Save it as JSON Lines.")
    document = _loads(data.decode(encoding, "replace").lstrip("\ufeff"), source, 1)
    if isinstance(document, list):
        return document
    if document and all(isinstance(one, dict) and one and grid.is_time(min(one)) for one in document.values()):
        times = dict.fromkeys(time for column in document.values() for time in column)  # pandas' own form, by column
        return [{"time": time} | {name: column.get(time) for name, column in document.items()} for time in times]
    lists = [one for one in document.values() if isinstance(one, list) and one and isinstance(one[0], dict)]
    return max(lists, key=len, default=[document])


def _loads(text: str, source: Input, row: int) -> Any:
    try:
        return json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise TickcastError(f"{source.name}, row {row + error.lineno - 1}: this is not JSON: {error.msg}.") from None
    except RecursionError:
        raise TickcastError(f"{source.name}, row {row}: the JSON is nested too deeply.") from None


def _flat(record: Any) -> Record:
    """The keys of an inner object count as the record's own."""
    if not isinstance(record, dict):
        record = {str(index): cell for index, cell in enumerate(record if isinstance(record, list) else [record])}
    flat: Record = {}
    for key, value in record.items():
        for name, cell in value.items() if isinstance(value, dict) else [(key, value)]:
            flat[f"{key}.{name}" if name in flat else name] = "" if cell is None else str(cell)
    return flat
