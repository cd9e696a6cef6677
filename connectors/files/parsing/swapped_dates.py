"""A spreadsheet set to another country swaps day and month wherever the day is 12 or less, and keeps the rest."""

import re
from collections.abc import Collection

import numpy as np

from tickcast.connectors.files.table import Flags
from tickcast.engine.base.arrays import Ints
from tickcast.engine.base.times import DAY


def swap(times: Ints) -> Ints:
    """With day and month exchanged, wherever that gives a date."""
    months, day = _months_and_days(times // DAY)
    swapped = (months - months % 12 + day).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    return np.where(day < 12, (swapped + months % 12) * DAY + times % DAY, times)


def sign_of_swapping(days: Ints, spellings: Collection[str]) -> tuple[int, str] | None:
    """The place of a suspect among a file's distinct `days`, in the file's order, and the evidence.

    `spellings` are the dates' texts, where they were not all ISO 8601, as a workbook's true dates are.
    """
    repaired = swap(days * DAY) // DAY
    moved = repaired != days
    months, day = _months_and_days(days)
    true_dates = [int(text[8:]) for text in spellings if re.fullmatch(r"\d{4}-\d\d-\d\d", text)]
    texts = [max(map(int, match.groups())) for text in spellings if (match := re.match(r"(\d\d?)\D(\d\d?)\D", text))]
    if moved.any() and true_dates and texts and max(true_dates) <= 12 < min(texts):
        return int(moved.argmax()), "the dates after the 12th were left as text, and only the others were converted"
    if moved.sum() < 3 or np.unique(day).size < 3:
        return None
    if (day < 12).all():
        is_spread = np.unique(day).size >= 8 and np.unique(months).size >= 4
        if is_spread and days.size >= max(20, 2 * np.unique(months).size):
            return int(moved.argmax()), f"none of {days.size:,} dates is after the 12th of its month"
    weekend = _is_weekend(days)
    if weekend[moved].sum() >= 3 and weekend[moved].mean() > 0.15 and not _is_weekend(repaired).any():
        return int((moved & weekend).argmax()), "dates fall on weekends, and none would with day and month exchanged"
    if _turns(days) >= 3 and _turns(repaired) == 0 and np.ptp(repaired) < np.ptp(days):
        return int(moved.argmax()), "the dates are out of order, and would be in order with day and month exchanged"
    return None


def _months_and_days(days: Ints) -> tuple[Ints, Ints]:
    """Months since 1970, and days since the first of the month."""
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    return months.astype(np.int64), days - months.astype("datetime64[D]").astype(np.int64)


def _is_weekend(days: Ints) -> Flags:
    return (days + 3) % 7 >= 5


def _turns(days: Ints) -> int:
    return int(np.count_nonzero(np.diff(np.sign(np.diff(days)))))
