"""The `[data]` table: how files are read."""

import zoneinfo
from typing import Annotated, Literal

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.settings import Settings, checked_by


def _check_encoding(name: str) -> None:
    try:
        "".encode(name)
    except LookupError:
        raise TickcastError(f"'{name}' is not an encoding, such as utf-8, cp1252 or gbk.") from None


def _check_zone(name: str) -> None:
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise TickcastError(f"'{name}' is not a time zone, such as UTC or America/New_York.") from None


class ReadOptions(Settings):
    """What is left as None is worked out from the file."""

    encoding: Annotated[str, checked_by(_check_encoding)] | None = None
    """The encoding of text without a byte-order mark, such as `cp1251` or `gbk`."""
    sheet: str | None = None
    """The one sheet of a workbook to read."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in dates such as `01/02/24`."""
    swapped_dates: bool | None = None
    """True swaps back the days and months that Excel exchanged. False takes the dates as they are."""
    timezone: Annotated[str, checked_by(_check_zone)] | None = None
    """The zone of times that have none, such as `America/New_York`. By default, UTC."""
    time_column: str | None = None
    """The heading of the column of times, or `column_3` where there are no headings."""
    series_column: str | None = None
    """The heading of the column that names each row's series."""
    value_column: str | None = None
    """The heading of the column of prices or values."""
    fields: tuple[str, ...] = ()
    """The headings of further columns to read, beside the price of each of several instruments."""
    missing: tuple[float | str, ...] = ()
    """Further numbers and texts that stand for a missing value."""
    skip_unreadable: bool = False
    """Skip and count cells that are no number and rows that have no valid time, and do not stop at them."""
    duplicates: Literal["first", "last", "keep"] | None = None
    """Which of two values for one series and time to read. `keep` reads every row."""
    transform_codes: bool = True
    """Apply the transform codes of FRED-MD and FRED-QD. False reads them in levels."""
