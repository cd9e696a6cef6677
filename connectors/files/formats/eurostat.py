"""Eurostat's tab-separated files: a row for each series, named by its dimensions, and flags behind the values."""

import re
from collections.abc import Sequence

_CORNER = re.compile(r'^"?[\w,]+\\time(?:_period)?\b', re.IGNORECASE | re.MULTILINE)
_FLAGS = re.compile(r"(?<=[\d:]) +[a-z@|][A-Za-z@|]{0,5} *$")


def is_eurostat(head: str) -> bool:
    return bool(_CORNER.search(head[:2000]))


def without_flags(rows: Sequence[Sequence[str]]) -> tuple[list[list[str]], int]:
    """With each series named by its key, such as `M.I15.CP00.DE`; and the number of flags that were dropped."""
    cleaned, count = [], 0
    for name, *cells in filter(None, rows):
        stripped = [_FLAGS.subn("", cell) for cell in cells]
        count += sum(found for _, found in stripped)
        cleaned.append([name.replace(",", "."), *(cell for cell, _ in stripped)])
    return cleaned, count
