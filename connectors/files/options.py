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
    """What is left as None is worked out from the file. docs/guides/data.md explains the keys."""

    encoding: Annotated[str, checked_by(_check_encoding)] | None = None
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    swapped_dates: bool | None = None
    timezone: Annotated[str, checked_by(_check_zone)] | None = None
    time_column: str | None = None
    series_column: str | None = None
    value_column: str | None = None
    fields: tuple[str, ...] = ()
    missing: tuple[float | str, ...] = ()
    skip_unreadable: bool = False
    duplicates: Literal["first", "last", "keep"] | None = None
    transform_codes: bool = True
