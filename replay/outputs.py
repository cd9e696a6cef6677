"""A replay's folder: its tables, and the record of how they were made."""

import json
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from tickcast.engine.base.errors import TickcastError

RUN_RECORD = "run.json"
REPORT = "report.html"
FORMATS = ("csv", "parquet")
_TIME_COLUMNS = ("origin", "outcome_time")
_COLUMN_TYPES = {
    **dict.fromkeys(_TIME_COLUMNS, pa.timestamp("us")),
    **dict.fromkeys(("pipeline", "model", "name"), pa.string()),
    "horizon": pa.int64(),
}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ROWS_AT_ONCE = 500_000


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


def write_table(table: pd.DataFrame, folder: Path, name: str, file_format: str = "csv") -> None:
    """Numbers keep every bit. The file replaces one of the same name in the other format."""
    if file_format not in FORMATS:
        raise TickcastError(f"There is no format '{file_format}'. Choose {' or '.join(FORMATS)}.")
    with whole_file(folder / f"{name}.{file_format}") as file:
        if file_format == "parquet":
            table.to_parquet(file, index=False)
        else:
            _write_csv(table, file)
    for other in set(FORMATS) - {file_format}:
        (folder / f"{name}.{other}").unlink(missing_ok=True)


def read_table(folder: Path, name: str, filters: Sequence[tuple[str, str, Any]] = ()) -> pd.DataFrame:
    """`forecasts` or `diagnostics`, as it was written. `filters` are Parquet's: (column, operator, value)."""
    from pyarrow import parquet

    path = next((path for kind in FORMATS if (path := folder / f"{name}.{kind}").is_file()), None)
    if path is None:
        raise TickcastError(f"{folder} holds no {name}.csv: is it the --out folder of a replay?")
    try:
        rows = parquet.read_table(path) if path.suffix == ".parquet" else _read_csv(path)
        return (rows.filter(parquet.filters_to_expression(list(filters))) if filters else rows).to_pandas()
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


def iso_times(times: "pd.Series | pd.Index") -> pd.Categorical:
    """Dates alone if every time is a midnight; else to the second, or finer if that is needed."""
    codes, distinct = pd.factorize(times)
    moments = distinct.to_numpy("datetime64[us]")
    unit: Any = next(unit for unit in ("D", "s", "ms", "us") if (moments.astype(f"M8[{unit}]") == moments).all())
    return pd.Categorical.from_codes(codes, pd.Index(np.datetime_as_string(moments, unit), dtype=str))


def _read_csv(path: Path) -> pa.Table:
    """Types are stated, because a column of floats may open with whole numbers or blanks."""
    with path.open(encoding="utf-8") as file:
        types = {name: _COLUMN_TYPES.get(name, pa.float64()) for name in file.readline().strip().split(",")}
    return csv.read_csv(
        path,
        parse_options=csv.ParseOptions(newlines_in_values=True),
        convert_options=csv.ConvertOptions(column_types=types),
    )


def _write_csv(table: pd.DataFrame, file: BinaryIO) -> None:
    texts = {name: _inert(table[name]) for name in table.select_dtypes(exclude=["number", "datetime", "bool"])}
    # Arrow quotes all text or none, so quote only if some text needs it.
    quoted = any(mark in text for column in texts.values() for text in column.categories for mark in ',"\r\n')
    options = csv.WriteOptions(include_header=False, quoting_style="needed" if quoted else "none")
    shown = table.assign(**texts, **{name: iso_times(table[name]) for name in _TIME_COLUMNS if name in table})
    file.write(table.head(0).to_csv(index=False, lineterminator="\n").encode())
    for first in range(0, len(shown), _ROWS_AT_ONCE):
        rows = pa.Table.from_pandas(shown.iloc[first : first + _ROWS_AT_ONCE], preserve_index=False, nthreads=1)
        csv.write_csv(rows, file, options)


def _inert(texts: pd.Series) -> pd.Categorical:
    """A spreadsheet would run a cell such as `=1+1`. A leading apostrophe keeps it text."""
    codes, distinct = pd.factorize(texts)
    shown = ["'" * text.startswith(_FORMULA_STARTS) + text for text in map(str, distinct)]
    return pd.Categorical.from_codes(codes, pd.Index(shown, dtype=str))
