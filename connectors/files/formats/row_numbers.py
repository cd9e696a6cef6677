"""A table in memory that has no times: an array, or a frame whose index only counts rows."""

import numpy as np
import pandas as pd

from tickcast.connectors.files.parsing import words
from tickcast.connectors.files.parsing.counted_times import kind_of_number
from tickcast.connectors.files.parsing.fractional_years import month_names
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import DAY, MINUTE

MAX_DAYS = 80_000  # from 1970 to the last year that can be read
_MIN_SERIAL = 20_000  # 1954. A smaller number in an index is far more likely that of a row.


def has_only_row_numbers(frame: pd.DataFrame, time_column: str | None) -> bool:
    """A column that may hold times, however they are spelt, is never passed over for the rows' numbers."""
    if time_column or not _counts_rows(frame.index):
        return False
    for place, (heading, column) in enumerate(frame.items()):
        key = words.key(str(heading))
        if (
            column.dtype.kind not in "iufb"
            and pd.to_numeric(column.astype(object), errors="coerce").isna().mean() > 0.5
        ):
            return False
        is_headed = key in (*words.TIME, *words.KNOWN_AT) or key.endswith(("date", "time", "timestamp"))
        is_first = place == 0 and not words.field_of(key) and frame.shape[1] > 1 and column.is_monotonic_increasing
        if (is_headed or is_first) and _holds_times(column.dropna(), is_headed):
            return False
    return True


def step_for(frames: list[pd.DataFrame]) -> int:
    """The time from one row's number to the next."""
    largest = max((abs(int(end)) for frame in frames if len(frame) for end in frame.index[[0, -1]]), default=0)
    return DAY if largest <= MAX_DAYS else MINUTE


def with_times(frame: pd.DataFrame, name: str, step: int) -> pd.DataFrame:
    """Row n is n steps after the start of 1970, so that tables line up by their index."""
    if not (frame.index.is_monotonic_increasing and frame.index.is_unique):
        raise TickcastError(
            f"{name} has no times, and the numbers in its index do not rise. If its rows are in order of time, call "
            "reset_index(drop=True); if the index gives that order, sort_index()."
        )
    times = (frame.index.to_numpy(np.int64) * step).astype("datetime64[us]")
    return frame.set_axis(pd.DatetimeIndex(times, name="datetime"))


def without_row_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    """For a frame with its times in a column: the index that filtering or sorting left behind says nothing."""
    return frame.reset_index(drop=True) if frame.index.name is None and _counts_rows(frame.index) else frame


def _counts_rows(index: pd.Index) -> bool:
    if index.nlevels > 1 or index.dtype.kind not in "iu" or index.hasnans:
        return False
    if isinstance(index, pd.RangeIndex) and index.name is None:
        return True
    return not _holds_times(index.to_series(), words.key(str(index.name)) in words.TIME)


def _holds_times(numbers: "pd.Series", is_headed: bool) -> bool:
    if numbers.empty or numbers.dtype.kind not in "iuf":
        return is_headed
    if month_names(numbers.to_numpy(float)):
        return True
    kinds = {kind_of_number(str(end)) for end in (numbers.min(), numbers.max())}
    if is_headed:
        return None not in kinds
    is_whole = bool((numbers % 1 == 0).all())
    return is_whole and len(kinds) == 1 and None not in kinds and (kinds != {"serial"} or numbers.min() >= _MIN_SERIAL)
