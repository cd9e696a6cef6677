"""Tables with a row for each period and a column for each vintage: the Philadelphia Fed's, and ALFRED's."""

import re
from datetime import date
from typing import Any

import numpy as np

from tickcast.connectors.files.macro.rows import VINTAGE_SUFFIX, Rows, numbers
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import to_datetime, to_iso, to_time
from tickcast.engine.events import Data, Vintage, arrival

_COLUMN = re.compile(rf"(\w+?)({VINTAGE_SUFFIX})", re.IGNORECASE)
_PERIOD = re.compile(r"(\d{4}):(Q?)(\d\d?)")
_DAY_OF_MONTHLY_VINTAGE = 20
_DAY_OF_QUARTERLY_VINTAGE = 15  # of the middle month


def read_vintages(rows: Rows) -> list[Data]:
    header, *body = rows
    times = np.array([_period_start(row[0]) for row in body], np.int64)
    if (np.diff(times) <= 0).any():
        raise TickcastError(
            f"the row of {to_iso(int(times[np.diff(times).argmin() + 1]))} is repeated or out of order."
        )
    vintages = []
    for name, column in zip(header[1:], numbers(header, body).T, strict=True):
        if (match := _COLUMN.fullmatch(str(name).strip())) is None:
            raise TickcastError(f"the column '{name}' names no vintage, as IPT20M5 or GDPC1_20200730 do.")
        present = ~np.isnan(column)
        if present.any():
            newest = int(times[present][-1])
            if (known_at := _release_time(match[2].upper(), newest)) < newest:
                raise TickcastError(f"the vintage {name} holds a value for {to_iso(newest)}, which was still to come.")
            vintages.append(Vintage(match[1], times[present], column[present], known_at))
    if not vintages:
        raise TickcastError("the table of vintages holds no values.")
    return sorted(vintages, key=arrival)


def _period_start(cell: Any) -> int:
    """From `1947:Q1`, `1947:01` or a date."""
    if isinstance(cell, date):
        return to_time(cell)
    text = str(cell).strip()
    if match := _PERIOD.fullmatch(text):
        text = f"{match[1]}-{3 * int(match[3]) - 2 if match[2] else int(match[3]):02}-01"
    return to_time(text)


def _release_time(suffix: str, newest: int) -> int:
    """From `_20200730`, `20Q3` or `20M7`. A two-digit year takes the century nearest to the `newest` value."""
    if suffix.startswith("_"):
        return to_time(suffix[1:])
    data_year = to_datetime(newest).year
    year, part = data_year + (int(suffix[:2]) - data_year + 50) % 100 - 50, int(suffix[3:])
    month, day = (3 * part - 1, _DAY_OF_QUARTERLY_VINTAGE) if suffix[2] == "Q" else (part, _DAY_OF_MONTHLY_VINTAGE)
    return to_time(f"{year}-{month:02}-{day}")
