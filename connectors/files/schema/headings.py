"""The names of a table's columns, from no header row, one, or several."""

from collections import Counter
from collections.abc import Sequence

from tickcast.connectors.files.parsing import words

Row = list[str]


def find_headings(header: Sequence[Row], width: int, time: int) -> tuple[Row, Row, list[Row]]:
    """Each column's name; the instrument that a second row gives it, if any; and the rows that were not used.

    `time` is the index of a column of times.
    """
    rows = [[words.tidy(cell) for cell in row] for row in header]
    rows = [row for row in rows if any(row)]
    names = _main_row(rows, time)
    if names is None:
        return [""] * width, [""] * width, rows
    fields = next((row for row in [names, *rows] if _is_of_fields(row, time)), names)
    owners = _owners_row(rows, fields, time)
    used = (fields, owners) if owners else (names,)
    unused = [row for row in rows if all(row is not one for one in used) and not _is_time_word(row[time])]
    if owners is None:
        return _told_apart(rows, names, time), [""] * width, unused
    if rows.index(fields) < rows.index(owners):
        return _spread(fields, time), owners, unused
    return fields, _spread(owners, time), unused


def _is_time_word(cell: str) -> bool:
    return words.key(cell) in words.TIME


def _others(row: Row, time: int) -> Row:
    return [cell for index, cell in enumerate(row) if cell and index != time]


def _main_row(rows: list[Row], time: int) -> Row | None:
    """The last that says `Date` over the dates; or else the first of those that name the most columns."""
    naming = [row for row in rows if _others(row, time)]
    if dated := [row for row in naming if _is_time_word(row[time])]:
        return dated[-1]
    naming = [row for row in naming if 2 * len(_others(row, time)) >= len(row) - 1]
    return max(naming, key=lambda row: (len(_others(row, time)), not row[time]), default=None)


def _is_of_fields(row: Row, time: int) -> bool:
    cells = _others(row, time)
    return bool(cells) and 2 * sum(words.field_of(cell) is not None for cell in cells) >= len(cells)


def _owners_row(rows: list[Row], names: Row, time: int) -> Row | None:
    """A row of tickers beside a row of fields. A row of units or of group titles is none."""
    place = next(index for index, row in enumerate(rows) if row is names)
    named = _others(names, time)
    # Fields come again for each instrument. Among names of instruments, one that is listed twice is a slip.
    again = sum(count for count in Counter(named).values() if count > 1)
    repeated = bool(again) and (_is_of_fields(names, time) or 2 * again > len(named))
    for index in (place + 1, place - 1, place - 2):
        if not 0 <= index < len(rows) or not (cells := _others(row := rows[index], time)):
            continue
        is_labelled = words.key(row[time]) in words.SYMBOL
        is_title = index < place and not row[time] and len(set(cells)) == 1 and _is_of_fields(names, time)
        has_gaps = len(named) < len(cells) and len(set(cells)) < len(cells)
        tells_apart = repeated and len(set(zip(names, _spread(row, time), strict=True))) > len(set(names))
        if is_labelled or is_title or ((tells_apart or has_gaps) and len(set(cells)) > 1 and _may_own(row, time)):
            return row
    return None


def _told_apart(rows: list[Row], names: Row, time: int) -> Row:
    """A heading that stands over several columns is joined to what a row nearby says of each, if that differs."""
    place = next(index for index, row in enumerate(rows) if row is names)
    nearby = [rows[index] for index in (place + 1, place - 1, place - 2, place - 3) if 0 <= index < len(rows)]
    told = list(names)
    for name, count in Counter(_others(names, time)).items():
        if count > 1 and not _is_time_word(name):
            alike = [index for index, cell in enumerate(names) if cell == name]
            row = max([names, *nearby], key=lambda row: len({row[index] for index in alike}))
            for index in alike if row is not names else ():
                told[index] = ".".join(filter(None, (name, row[index])))
    return told


def _may_own(row: Row, time: int) -> bool:
    return not _is_of_fields(row, time) and any(map(str.isalnum, "".join(row)))


def _spread(row: Row, time: int) -> Row:
    """A merged cell holds its text in its first column only."""
    cells = ["" if index == time else cell for index, cell in enumerate(row)]
    for index in range(1, len(cells)):
        cells[index] = cells[index] or cells[index - 1]
    return cells
