"""Books' risk, for the terminal."""

import textwrap
from collections.abc import Mapping
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tickcast.replay.books import wording
from tickcast.replay.figures import decimals, figure
from tickcast.replay.subject import Subject

_MAX_BOOKS, _MAX_CONTRIBUTORS, _MAX_GROUPS, _MAX_TESTS, _MAX_CAUTIONS = 12, 8, 12, 5, 10
_LINE, _UNBOUNDED = 100, 10_000


def print_books(record: Mapping[str, Any]) -> None:
    """From a replay's record: each book's figures, and for the first, who contributes and the worst stress tests."""
    if not (books := list(record.get("books", {}).values())):
        return
    first, subject = books[0], Subject.of(books[0]["pipeline"], record)
    _paragraph(wording.headline(first, subject))
    _table(wording.risk_rows(books[:_MAX_BOOKS], subject))
    if len(books) > _MAX_BOOKS:
        _paragraph(f"There are {len(books) - _MAX_BOOKS:,} more books.")
    cautions = [text for book in books for text in wording.cautions(book)]
    for text in sorted(cautions, key=lambda text: not text.startswith(("Limit", "Incomplete")))[:_MAX_CAUTIONS]:
        _paragraph(text)
    _table(wording.contributor_rows(first, _MAX_CONTRIBUTORS))
    if len((groups := wording.group_rows(first)).cells) <= _MAX_GROUPS:
        _table(groups)
    tests = wording.stress_rows(first)
    shocks = {one["scenario"] for one in first.get("stress", ()) if one["kind"] == "shock"}
    _table(
        tests._replace(cells=[row for place, row in enumerate(tests.cells) if place < _MAX_TESTS or row[0] in shocks])
    )
    _paragraph(wording.stressed_sentence(first))


def print_what_if(table: pd.DataFrame) -> None:
    """From what `tickcast.what_if` returns."""
    for name, rows in table.groupby("pipeline", sort=False):
        first, form = rows.iloc[0], decimals(rows[["before", "after"]].min().max() or 100.0)
        _paragraph(
            f"{name}, at the prices of {first['origin']:%Y-%m-%d}, {wording.in_units({'units': first['units']})}:"
        )
        forms = {"before": form, "after": form, "change": f"+{form}"}
        cells = [
            [
                wording.measure_name(row["measure"]),
                str(row["horizon"]),
                *(figure(row[one], forms[one]) for one in forms),
            ]
            for row in rows.to_dict("records")
        ]
        _table(wording.Rows(["Measure", "Horizon", "Before", "After the trade", "Change"], cells))


def _paragraph(text: str) -> None:
    if text:
        print(textwrap.fill(text, _LINE, break_on_hyphens=False), end="\n\n")


def _table(rows: wording.Rows) -> None:
    if not rows.cells:
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for place, heading in enumerate(rows.headings):
        table.add_column(heading, justify="left" if place < rows.labels else "right")
    for cells in rows.cells:
        table.add_row(*map(Text, cells))
    Console(width=_UNBOUNDED).print(table, "")
