"""Finds the data among the rows of a sheet or a text file, below any titles and headers."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from tickcast.connectors.files.parsing import words
from tickcast.connectors.files.parsing.counted_times import NUMBER, kind_of_number
from tickcast.connectors.files.parsing.fractional_years import month_names
from tickcast.connectors.files.parsing.numbers import looks_numeric
from tickcast.connectors.files.parsing.timestamps import is_written_time
from tickcast.connectors.files.table import BATCH_CELLS, Batch, NoTableError, Table

Rows = Sequence[Sequence[str]]
HEAD_ROWS = 300  # the data must start within these
_END_CELLS = 12  # the time is among a row's first or last cells


def is_time(text: str) -> bool:
    return bool(kind_of_number(text)) or is_written_time(text)


def _near_the_ends(row: Sequence[str]) -> Iterator[tuple[int, str]]:
    for index in sorted({*range(len(row))[:_END_CELLS], *range(len(row))[-_END_CELLS:]}):
        yield index, row[index].strip()


def is_data(row: Sequence[str]) -> bool:
    """Whether a row holds a time, and a number apart from it."""
    for index, cell in _near_the_ends(row):
        if is_time(cell):
            return any(looks_numeric(other.strip()) for place, other in enumerate(row) if place != index)
    return False


def find_start(rows: Rows) -> int | None:
    """The index of the first row of data, or None if no column holds times."""
    anchor = time_column(rows)
    if anchor is None:
        return None
    cells = [row[anchor].strip() if anchor < len(row) else "" for row in rows]
    start = next((index for index, cell in enumerate(cells) if is_time(cell) and is_data(rows[index])), None)
    if start is None:
        return next(index for index, cell in enumerate(cells) if is_time(cell))
    # Dated rows without values are data too, and so is a row whose date is wrong: it must not pass for a title.
    named = [index for index in range(start) if words.key(cells[index]) in words.TIME]
    shape = _shape(cells[start])
    is_dated = [cell[:1].isdigit() or _shape(cell) == shape for cell in cells[:start]]
    if named and (dated := [index for index in range(named[-1], start) if is_dated[index]]):
        return dated[0]
    while start and is_dated[start - 1] and not _has_words(rows[start - 1], anchor):
        start -= 1
    return start


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", cell))


def _has_words(row: Sequence[str], anchor: int) -> bool:
    others = [cell.strip() for index, cell in enumerate(row) if index != anchor and cell.strip()]
    return bool(others) and not any(map(looks_numeric, others)) and any(len(cell) > 1 for cell in others)


def time_column(rows: Rows) -> int | None:
    """Prices can pass for serial dates or epochs, so a date in words or a heading such as `Date` counts for more."""
    votes: Counter[int] = Counter()
    headed: set[int] = set()
    dated_rows = 0
    for row in rows:
        dated = False
        for index, cell in _near_the_ends(row):
            if words.key(cell) in words.TIME:
                headed.add(index)
            elif is_time(cell):
                votes[index] += (1 if kind_of_number(cell) else 3) * (4 if index in headed else 1)
                dated = True
        if (dated_rows := dated_rows + dated) >= 30:
            break
    return min(votes, key=lambda index: (-votes[index], index), default=None)


def dates_run_across(rows: Rows) -> int | None:
    """The index of a heading row of dates, in a table that has a row for each series."""
    for index, row in enumerate(rows[:20]):
        cells = [cell.strip() for cell in row if cell.strip()]
        if not is_time(cells[0] if cells else "") or (row and not row[0].strip()):
            times = [
                cell for cell in cells if kind_of_number(cell) in ("year", "month", "day") or is_written_time(cell)
            ]
            below = [other[0].strip() for other in rows[index + 1 : index + 6] if other]
            # A name such as 7203 can pass for a serial date.
            are_names = 2 * sum(map(is_time, below)) <= len(below) > 0 and not any(map(is_written_time, below))
            if len(times) >= 3 and 2 * len(times) > len(cells) and are_names:
                return index if len(set(times)) == len(times) and not _holds_dates(rows[index + 1]) else None
        if is_data(row):
            return None
    return None


def _holds_dates(row: Sequence[str]) -> bool:
    return any(is_written_time(cell.strip()) for _, cell in _near_the_ends(row))


def fractional_years(rows: Rows) -> tuple[int, dict[int, str]] | None:
    """The column that counts months as 2022.01 does, the first or one headed as a time; and its rows' months."""
    headed = (index for row in rows[:20] for index, cell in _near_the_ends(row) if words.key(cell) in words.TIME)
    for index in dict.fromkeys((0, *headed)):
        cells = ((place, row[index].strip()) for place, row in enumerate(rows) if index < len(row))
        numbers = {place: float(cell.replace(",", ".")) for place, cell in cells if NUMBER.fullmatch(cell)}
        if months := month_names(np.array(list(numbers.values()))):
            return index, dict(zip(numbers, months, strict=True))
    return None


def no_times(name: str, rows: Rows) -> NoTableError:
    filled = [row for row in rows if any(cell.strip() for cell in row)]
    if len(filled) < 2:
        return NoTableError(f"{name} has no rows of data." if filled else f"{name} is empty.")
    return NoTableError(
        f"{name}: no column of dates or times was found in its first {HEAD_ROWS} rows. Each row of data needs one, "
        f"such as 2024-01-31, and a number. It starts: {' | '.join(filled[0])[:80]!r}, {' | '.join(filled[1])[:80]!r}."
    )


def padded(rows: Rows, width: int) -> list[list[str]]:
    return [[*row[:width], *[""] * (width - len(row))] for row in rows]


def table_of(name: str, label: str, rows: Rows, separator: str = "") -> Table:
    """From rows that are all in memory."""
    width = max(map(len, rows), default=0)
    cells = padded(rows, width)
    if fractional_years(cells[:HEAD_ROWS]) and (counted := fractional_years(cells)):
        for place, month in counted[1].items():
            cells[place][counted[0]] = month
    if (heading := dates_run_across(cells)) is not None:
        name, cells = f"{name} (turned, so that its columns are rows)", _transposed(cells[heading:])
    start = find_start(cells[:HEAD_ROWS])
    if start is None:
        raise no_times(name, cells[:HEAD_ROWS])

    def read() -> Iterator[Batch]:
        step = max(BATCH_CELLS // len(cells[0]), 1)
        for first in range(start, len(cells), step):
            some = cells[first : first + step]
            yield Batch.of_text(some, range(first + 1, first + 1 + len(some)), first + step >= len(cells))

    return Table(name, label, cells[:start], read, separator)


def _transposed(cells: list[list[str]]) -> list[list[str]]:
    """The first column names the series. Other columns of text, such as a code or a unit, are left out."""
    columns = [list(column) for column in zip(*(row for row in cells if any(row)), strict=True)]
    return [["date", *columns[0][1:]], *(column for column in columns[1:] if _names_a_period(column[0].strip()))]


def _names_a_period(heading: str) -> bool:
    return heading[-1:].isdigit() or is_written_time(heading)
