"""A replay's folder: its tables, and the record of how they were made."""

import json
import os
import tempfile
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from tickcast.engine.base.errors import TickcastError
from tickcast.replay.storage.csv_text import cell, csv_pieces, inert, iso_texts, time_precision
from tickcast.replay.storage.rows import FORECASTS, Rows
from tickcast.replay.storage.spool import Spool

RUN_RECORD = "run.json"
REPORT = "report.html"
FORMATS = ("csv", "parquet")
_COLUMN_TYPES = {
    **dict.fromkeys(FORECASTS.times, pa.timestamp("us")),
    **dict.fromkeys(("pipeline", "model", "name"), pa.string()),
    "horizon": pa.int64(),
}
_ROWS_READ_AT_ONCE = 200_000
_MAX_QUEUED = 48  # pieces of text that wait for the disk

Filters = Sequence[tuple[str, str, Any]]


def make_folder(folder: str | os.PathLike[str]) -> Path:
    """Makes it if need be, and shows that files can be written there."""
    path = Path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        cause = "a file has that name" if isinstance(error, FileExistsError) else str(error.strerror).lower()
        raise TickcastError(f"The folder {path} cannot be written: {cause}. Choose another.") from None
    return path


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """A file that appears whole or not at all."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())  # a checkpoint follows, and must not outlast the results before it
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def table_writer(table: Spool, folder: Path, name: str, file_format: str) -> Iterator[Callable[[Rows], None]]:
    """Gives the function that takes the table's parts, in order. Numbers keep every bit.

    The file replaces one of the same name in either format.
    """
    if file_format not in FORMATS:
        raise TickcastError(f"There is no format '{file_format}'. Choose {' or '.join(FORMATS)}.")
    writer = _parquet_writer if file_format == "parquet" else _csv_writer
    with whole_file(folder / f"{name}.{file_format}") as file, writer(table, file) as write:
        yield write
    for other in set(FORMATS) - {file_format}:
        (folder / f"{name}.{other}").unlink(missing_ok=True)


def write_table(table: pd.DataFrame, folder: Path, name: str) -> None:
    """A small table of any columns, as CSV."""
    texts = {column: _inert(table[column]) for column in table.select_dtypes(exclude=["number", "bool"])}
    rows = pa.Table.from_pandas(table.assign(**texts), preserve_index=False, nthreads=1)
    # Arrow quotes all text or none, so quote only if some text needs it.
    quoted = any(mark in text for column in texts.values() for text in column.categories for mark in ',"\r\n')
    with whole_file(folder / f"{name}.csv") as file:
        file.write(_header(table.columns))
        csv.write_csv(rows, file, csv.WriteOptions(include_header=False, quoting_style="needed" if quoted else "none"))


def read_table(folder: Path, name: str, filters: Filters = ()) -> pd.DataFrame:
    """`forecasts` or `diagnostics`, as it was written. `filters` are Parquet's: (column, operator, value)."""
    return pd.concat(read_pieces(folder, name, filters), ignore_index=True)


def read_pieces(folder: Path, name: str, filters: Filters) -> Iterator[pd.DataFrame]:
    """`read_table` in bounded memory: at least one piece, though it may be empty."""
    from pyarrow import parquet

    path = next((path for kind in FORMATS if (path := folder / f"{name}.{kind}").is_file()), None)
    if path is None:
        raise TickcastError(f"{folder} holds no {name}.csv: is it the --out folder of a replay?")
    try:
        if path.suffix == ".parquet":
            file = parquet.ParquetFile(path)
            schema, batches = file.schema_arrow, file.iter_batches()
        else:
            batches = _open_csv(path)
            schema = batches.schema
        kept, count = [], 0
        for batch in batches:
            kept.append(batch.filter(parquet.filters_to_expression(list(filters))) if filters else batch)
            if (count := count + len(kept[-1])) >= _ROWS_READ_AT_ONCE:
                yield pa.Table.from_batches(kept, schema).to_pandas()
                kept, count = [], 0
        yield pa.Table.from_batches(kept, schema).to_pandas()
    except (pa.ArrowException, UnicodeDecodeError) as error:
        raise TickcastError(f"{path} is not as a replay wrote it: {str(error).splitlines()[0]}") from None


def write_record(record: dict[str, Any], folder: Path) -> None:
    with whole_file(folder / RUN_RECORD) as file:
        file.write((json.dumps(record, indent=1) + "\n").encode())


def read_record(folder: Path) -> dict[str, Any]:
    """Empty if the folder has none."""
    path = folder / RUN_RECORD
    try:
        return dict(json.loads(path.read_bytes())) if path.is_file() else {}
    except (TypeError, ValueError):
        raise TickcastError(f"{path} is not as a replay wrote it. Remove it, or choose another folder.") from None


def iso_times(times: "pd.Series | pd.Index") -> list[str]:
    """Dates alone if every time is a midnight; else to the second, or finer if that is needed."""
    moments = times.to_numpy("datetime64[us]").view(np.int64)
    return iso_texts(moments, time_precision(moments))


def _open_csv(path: Path) -> csv.CSVStreamingReader:
    """Types are stated, because a column of floats may open with whole numbers or blanks."""
    with path.open(encoding="utf-8") as file:
        types = {name: _COLUMN_TYPES.get(name, pa.float64()) for name in file.readline().strip().split(",")}
    return csv.open_csv(
        path,
        parse_options=csv.ParseOptions(newlines_in_values=True),
        convert_options=csv.ConvertOptions(column_types=types),
    )


@contextmanager
def _csv_writer(table: Spool, file: BinaryIO) -> Iterator[Callable[[Rows], None]]:
    """A thread puts the lines together and writes them, while the caller goes on."""
    queued: deque[Future[int]] = deque()

    def write(rows: Rows) -> None:
        for piece in csv_pieces(rows, table.precisions):
            queued.append(disk.submit(lambda own: file.write(own.text()), piece))
            if len(queued) > _MAX_QUEUED:
                queued.popleft().result()

    file.write(_header((*table.layout.columns, *table.names)))
    with ThreadPoolExecutor(1, "tickcast-writer") as disk:
        yield write
    for one in queued:
        one.result()


@contextmanager
def _parquet_writer(table: Spool, file: BinaryIO) -> Iterator[Callable[[Rows], None]]:
    from pyarrow import parquet

    def as_arrow(rows: Rows) -> pa.Table:
        return pa.Table.from_pandas(rows.frame(), schema, preserve_index=False, nthreads=1)

    names = (*table.layout.columns, *table.names)
    schema = pa.schema([(name, _COLUMN_TYPES.get(name, pa.float64())) for name in names])
    with parquet.ParquetWriter(file, schema, use_dictionary=list(table.layout.columns)) as writer:
        yield lambda rows: writer.write_table(as_arrow(rows))


def _header(names: "Sequence[str] | pd.Index") -> bytes:
    return (",".join(map(cell, names)) + "\n").encode()


def _inert(texts: pd.Series) -> pd.Categorical:
    codes, distinct = pd.factorize(texts)
    return pd.Categorical.from_codes(codes, pd.Index([inert(str(text)) for text in distinct], dtype=str))
