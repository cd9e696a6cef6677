"""A table with a row for each year and a column for each month or quarter is one series."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tickcast.connectors.files.parsing import words
from tickcast.connectors.files.parsing.counted_times import kind_of
from tickcast.connectors.files.parsing.days import month_of
from tickcast.connectors.files.schema.layout import Columns, Layout
from tickcast.connectors.files.table import Batch, Table

_ROMAN = ("i", "ii", "iii", "iv")


def unfolded(columns: Columns, layout: Layout) -> Table | None:
    """The same table with a row for each month or quarter, or None if it is no such table."""
    if len(layout.time) > 1 or kind_of(columns.arrays[layout.time[0]]) != "year":
        return None
    keys = {column.index: columns.keys[column.index] for column in layout.values}
    periods, unit = _months(keys), "month"
    if not periods:
        periods, unit = _quarters(keys), "quarter"
    if not periods:
        return None
    table, kept = columns.table, [*layout.keys, *([] if layout.known_at is None else [layout.known_at])]
    others = words.listed(column.name for column in layout.values if column.index not in periods)
    columns.notes.append(
        f"{table.name} has a row for each year and a column for each {unit}, and is read as one series of {unit}s"
        + (f", without {others}." if others else ".")
    )

    def read() -> Iterator[Batch]:
        for batch in table.batches():
            # A long table repeats its header now and then.
            cells = batch.columns[layout.time[0]].cast(pa.string()).fill_null("").to_pylist()
            batch = batch.filter(np.array([words.key(cell) not in words.TIME for cell in cells]))
            size, cells = batch.rows.size, [column.cast(pa.string()).fill_null("") for column in batch.columns]
            years = pc.utf8_trim_whitespace(cells[layout.time[0]])
            times = [
                pc.replace_substring_regex(years, r"^(\d{4})(?:\.0*)?$", rf"\1-{month:02}")
                for month in periods.values()
            ]
            stacked = [times, *([cells[index]] * len(periods) for index in kept), [cells[index] for index in periods]]
            by_row = np.arange(size * len(periods)).reshape(-1, size).T.ravel()
            yield Batch([pa.concat_arrays(one).take(by_row) for one in stacked], batch.rows.repeat(len(periods)))

    header = ["date", *(columns.label(index) for index in kept), "value"]
    return Table(table.name, table.label, [header], read, table.separator, table.sheet)


def _months(keys: dict[int, str]) -> dict[int, int]:
    """Each column's month. Tickers such as MAR and JAN are too few to pass for a year."""
    found = {}
    for index, key in keys.items():
        numbered = re.fullmatch(r"m?(0?[1-9]|1[0-2])月?", key)
        if month := int(numbered[1]) if numbered else month_of(key):
            found[index] = month
    is_named = not any(keys[index].isdigit() for index in found)
    is_enough = len(found) == 12 or (is_named and len(found) >= 4 and 2 * len(found) > len(keys))
    return found if is_enough and len(set(found.values())) == len(found) else {}


def _quarters(keys: dict[int, str]) -> dict[int, int]:
    """Each column's first month."""
    found = {}
    for index, key in keys.items():
        if match := re.fullmatch(r"(?:q|qtr|quarter|t)([1-4])|([1-4])(?:st|nd|rd|th)?(?:q|qtr|quarter|quartal)", key):
            found[index] = 3 * int(match[1] or match[2]) - 2
        elif key in _ROMAN:
            found[index] = 3 * _ROMAN.index(key) + 1
    return found if sorted(found.values()) == [1, 4, 7, 10] else {}
