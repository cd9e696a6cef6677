"""Tells a file's format by its content, and gives its tables."""

import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
import python_calamine

from tickcast.connectors.files.formats.decoding import find_encoding
from tickcast.connectors.files.formats.delimited import delimited_table
from tickcast.connectors.files.formats.documents import json_table
from tickcast.connectors.files.formats.frames import batch_of, flattened, header_of
from tickcast.connectors.files.formats.inputs import Input
from tickcast.connectors.files.formats.workbooks import is_workbook, sheet_tables
from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.table import BATCH_CELLS, Batch, NoTableError, Table
from tickcast.engine.base.errors import TickcastError

_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError, pa.ArrowException)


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
        return [json_table(source, encoding)]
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
