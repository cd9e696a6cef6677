"""A replay's folder: its tables, and the record of how they were made."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from tickcast.engine.errors import TickcastError

RUN_RECORD = "run.json"
FORMATS = ("csv", "parquet")
_TIME_COLUMNS = ("origin", "outcome_time")
_TEXT_COLUMNS = ("pipeline", "model", "name")


def write_table(table: pd.DataFrame, folder: Path, name: str, file_format: str = "csv") -> None:
    """Numbers keep every bit. The file appears whole, and replaces one of the same name in the other format."""
    partial = folder / f".{name}.partial"
    if file_format == "parquet":
        table.to_parquet(partial, index=False)
    else:
        text = table.assign(**{column: _iso(table[column]) for column in _TIME_COLUMNS if column in table})
        rows = pa.Table.from_pandas(text, preserve_index=False)
        with partial.open("wb") as file:
            file.write((",".join(table.columns) + "\n").encode())
            csv.write_csv(rows, file, csv.WriteOptions(include_header=False, quoting_style=_quoting(table)))
    for other in FORMATS:
        if other != file_format:
            (folder / f"{name}.{other}").unlink(missing_ok=True)
    partial.replace(folder / f"{name}.{file_format}")


def read_table(folder: Path, name: str) -> pd.DataFrame:
    if (parquet := folder / f"{name}.parquet").is_file():
        return pd.read_parquet(parquet)
    if not (path := folder / f"{name}.csv").is_file():
        raise TickcastError(f"{folder} holds no {name}.csv: is it the --out folder of a replay?")
    types = dict.fromkeys(_TIME_COLUMNS, pa.timestamp("us")) | dict.fromkeys(_TEXT_COLUMNS, pa.string())
    rows = csv.read_csv(path, convert_options=csv.ConvertOptions(column_types=types))
    empty_as_floats = [field.with_type(pa.float64()) if field.type == pa.null() else field for field in rows.schema]
    return rows.cast(pa.schema(empty_as_floats)).to_pandas()


def write_record(record: dict[str, Any], folder: Path) -> None:
    (folder / RUN_RECORD).write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")


def read_record(folder: Path) -> dict[str, Any]:
    """Empty if the folder has none."""
    path = folder / RUN_RECORD
    return dict(json.loads(path.read_text(encoding="utf-8"))) if path.is_file() else {}


def _quoting(table: pd.DataFrame) -> str:
    """Arrow quotes all text or none, so quote only if some text needs it."""
    texts = (text for column in table.select_dtypes(exclude=["number", "datetime"]) for text in table[column].unique())
    return "needed" if any(mark in str(text) for text in texts for mark in ',"\r\n') else "none"


def _iso(times: pd.Series) -> pd.Categorical:
    """Dates alone if every time is a midnight; else to the second, or finer if that is needed."""
    codes, distinct = pd.factorize(times)
    moments = distinct.to_numpy("datetime64[us]")
    unit: Any = next(unit for unit in ("D", "s", "ms", "us") if (moments.astype(f"M8[{unit}]") == moments).all())
    return pd.Categorical.from_codes(codes, np.datetime_as_string(moments, unit).astype(object))
