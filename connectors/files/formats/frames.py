"""A pandas DataFrame as a table."""

import numpy as np
import pandas as pd
import pyarrow as pa

from tickcast.connectors.files.parsing import words
from tickcast.connectors.files.parsing.fractional_years import month_names
from tickcast.connectors.files.table import BATCH_CELLS, Batch, Table

_MAX_TIME_PLACE = 12


def named_frame(table: "pd.DataFrame | pd.Series", name: str, rename: bool = False) -> pd.DataFrame:
    """A Series gets `name` if it has none."""
    if isinstance(table, pd.DataFrame):
        return table
    return table.to_frame(name if rename or table.name is None or table.name == "" else table.name)


def frame_table(name: str, label: str, data: pd.DataFrame) -> Table:
    frame = flattened(data)
    for place, (heading, column) in enumerate(frame.iloc[:, :_MAX_TIME_PLACE].items()):
        may_be_time = column.dtype.kind == "f" and (place == 0 or words.key(str(heading)) in words.TIME)
        if may_be_time and (months := month_names(column.to_numpy(float, na_value=np.nan))):
            frame = frame.copy()
            frame.isetitem(place, months)
    step = max(BATCH_CELLS // max(frame.shape[1], 1), 250)
    return Table(
        name,
        label,
        header_of(frame),
        lambda: (batch_of(frame.iloc[first : first + step], first) for first in range(0, len(frame), step)),
    )


def flattened(frame: pd.DataFrame) -> pd.DataFrame:
    """With the levels of its index as its first columns, unless the index only counts rows."""
    if isinstance(frame.index, pd.RangeIndex) and frame.index.name is None:
        return frame
    names = ["" if name is None else name for name in frame.index.names]
    # A copy joins the columns' blocks. Without it, pandas warns that a wide frame is fragmented.
    return frame.copy().reset_index(names=names, allow_duplicates=True)


def header_of(frame: pd.DataFrame) -> list[list[str]]:
    """A row for each level of the columns."""
    return [list(map(str, frame.columns.get_level_values(level))) for level in range(frame.columns.nlevels)]


def batch_of(frame: pd.DataFrame, first_row: int) -> Batch:
    return Batch([_array(column) for _, column in frame.items()], np.arange(first_row, first_row + len(frame)))


def _array(column: "pd.Series") -> pa.Array:
    """Numbers and times as they are, and all else as text."""
    if column.dtype == np.float64:
        return pa.array(column.to_numpy())
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if column.dtype.kind in "iufM":
        array = pa.array(column)
        return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    if column.dtype.kind == "b":
        return pa.array(column.astype("Float64"))
    cells = column.astype(object).where(column.notna(), "")
    return pa.array([str(cell.tolist() if isinstance(cell, np.ndarray) else cell) for cell in cells], pa.string())
