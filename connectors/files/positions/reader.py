"""Turns a table of positions into one event for each book and date."""

import os
import re
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from tickcast.connectors.files.formats.detection import explained
from tickcast.connectors.files.formats.inputs import find_inputs
from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.parsing import words
from tickcast.connectors.files.parsing.numbers import NumberReader, looks_numeric
from tickcast.connectors.files.parsing.timestamps import TimeReader
from tickcast.connectors.files.positions.cells import file_table, frame_table
from tickcast.connectors.files.positions.headings import columns_of, unit_of
from tickcast.connectors.files.table import Batch, Table, shown
from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import NEVER
from tickcast.engine.positions import MEASURES, Position, Positions
from tickcast.engine.risk.books.currencies import major_unit

PositionsLike: TypeAlias = "pd.DataFrame | pd.Series | Mapping[str, float] | str | os.PathLike[str]"

UNDATED = NEVER
_SUMS = frozenset(("total", "totals", "subtotal", "grandtotal", "accounttotal", "portfoliototal", "sum", "summe"))
_OPTION = re.compile(r"(?i)\b(?:puts?|calls?|options?|opt|warrants?|swaptions?)\b")
_LONG, _SHORT = ("", "long", "l", "buy", "b", "bought"), ("short", "s", "sell", "sold")


@dataclass
class PositionsFile:
    """`events` are in order of time, which is UNDATED if the file has no dates. `notes` are for the user."""

    events: list[Positions]
    notes: list[str] = field(default_factory=list)
    fingerprints: dict[str, str] = field(default_factory=dict)

    @property
    def is_dated(self) -> bool:
        return self.events[0].time != UNDATED


def read_positions(
    given: PositionsLike, options: ReadOptions, find: Callable[[str], str | None] = lambda name: name
) -> PositionsFile:
    """`find` gives the price data's spelling of a series, or None. Of `options`, only how cells are written counts."""
    notes: list[str] = []
    if not isinstance(given, str | os.PathLike):
        return PositionsFile(_Reader(frame_table(given), options, find, notes).events(), notes)
    with tempfile.TemporaryDirectory(prefix="tickcast-") as scratch:
        sources = find_inputs([os.fspath(given)], Path(scratch), notes)
        if len(sources) != 1:
            raise TickcastError(f"{given} holds {len(sources)} files. Put all positions in one, with a book column.")
        with explained(sources[0].name):
            table, fingerprint = file_table(sources[0], options.encoding, notes), sources[0].fingerprint()
    return PositionsFile(_Reader(table, options, find, notes).events(), notes, {sources[0].name: fingerprint})


class _Reader:
    def __init__(self, table: Table, options: ReadOptions, find: Callable[[str], str | None], notes: list[str]) -> None:
        self.table, self.find, self.notes = table, find, notes
        self.options = options.model_copy(update={"missing": ()})
        self.heading = table.header[0]
        self.columns = columns_of(self.heading)

    def events(self) -> list[Positions]:
        if not self._keep_positions():
            return [Positions((), UNDATED)]
        books, times = self._texts("book"), self._times()
        self._refuse_other_tables(times)
        names = set(books)
        if None in names and len(names) > 1:
            raise self._mistake(books.index(None), "it names no book, and other rows do.")
        grouped: dict[tuple[int, str], list[Position]] = {}
        for place, row in enumerate(self._positions()):
            if fault := row.fault():
                raise self._mistake(place, f"{row.series}: {fault}.")
            if row.measure == "value" and row.currency:
                self._require_own_currency(place, row.currency)
            grouped.setdefault((times[place], books[place] or ""), []).append(row)
        self._weights_as_fractions(grouped)
        try:
            is_sole = len(names) == 1 and None not in names
            return [Positions(grouped[time, book], time, book, is_sole=is_sole) for time, book in sorted(grouped)]
        except TickcastError as error:
            raise TickcastError(f"{self.table.name}: {error}") from None

    def _refuse_other_tables(self, times: list[int]) -> None:
        """Options and lists of trades have the same headings as positions, and would give a wrong figure."""
        kinds, strikes = self._texts("kind"), self._texts("strike")
        options = {text for text in set(kinds) if text and _OPTION.search(text)}
        priced = {text for text in set(strikes) if text and re.search("[1-9]", text)}
        for place in range(len(kinds)) if options or priced else ():
            if kinds[place] in options or strikes[place] in priced:
                raise self._mistake(
                    place,
                    "it is an option, and only linear instruments are valued. Take it out, or give its delta as a "
                    "quantity of the underlying, which leaves out its other risks.",
                )
        if len(set(times)) > 1 and {"buy", "sell", "bought", "sold", "b"} & {
            (one or "").casefold() for one in self._texts("side")
        }:
            raise TickcastError(
                f"{self.table.name} has buys and sells on several dates, like a list of trades. The rows of one date "
                "must be the whole book at that date. Give the holdings; or take out the date column, to add the "
                "trades up into today's book."
            )

    def _require_own_currency(self, place: int, currency: str) -> None:
        heading = self.heading[self.columns["value"]]
        stated, own = unit_of(heading)[1], major_unit(currency)[0]
        is_same = stated in (None, own) or (stated == "$" and own.endswith("D"))
        if not is_same and not (stated == "base" and self._has_one_currency):
            raise self._mistake(
                place,
                f"its value is headed '{heading}', but its price is in {currency}. A value must be in the position's "
                "own currency. Give the local value, or else quantities or weights.",
            )

    @cached_property
    def _has_one_currency(self) -> bool:
        return len(set(self._texts("currency"))) == 1

    def _keep_positions(self) -> bool:
        """Leaves out sums and footnotes, and says whether any row is left."""
        if next(self.table.read(), None) is None:
            return False
        batch, series = self.table.first, self._texts("series")
        amounts = [self._texts(measure) for measure in MEASURES if measure in self.columns]
        kept = np.ones(len(series), bool)
        for place, name in enumerate(series):
            if name is None or (words.key(name) in _SUMS and self._is_sum(name)):
                cells = [batch.cell(place, column) for column in range(len(self.heading))]
                if any(words.key(cell) in _SUMS for cell in cells):
                    self.notes.append(f"{self.table.name}, row {batch.rows[place]} is a sum, and no position.")
                elif any(column[place] for column in amounts):
                    raise self._mistake(place, "it has an amount, but names no series. Name one, or remove the row.")
                kept[place] = False
            elif name.count(" ") > 4 and not any(column[place] for column in amounts):
                kept[place] = False
        rest = Batch([column.filter(kept) for column in batch.columns], batch.rows[kept], is_last=True)
        self.table = Table(self.table.name, "", self.table.header, lambda: iter([rest]), self.table.separator)
        return bool(kept.any())

    def _is_sum(self, name: str) -> bool:
        """SUM and TOTAL may also be tickers."""
        return not name.isupper() or self.find(name) is None

    def _positions(self) -> list[Position]:
        series = self._texts("series")
        spelt = {name: self.find(name) or name for name in set(series) if name}
        amounts, measures = self._amounts()
        multipliers = [None if one != one else one for one in self._numbers("multiplier").tolist()]
        changes = [text and text.casefold() for text in self._texts("change")]
        if any(text and looks_numeric(text) for text in set(changes)):  # a broker's column of price changes
            changes = [None] * len(changes)
        columns = amounts.tolist(), measures, self._texts("currency"), multipliers, self._texts("group"), changes
        return list(map(Position._make, zip((spelt[name or ""] for name in series), *columns, strict=True)))

    def _amounts(self) -> tuple[Floats, list[str]]:
        """Each row's first of quantity, value and weight that is filled in."""
        table = np.array([self._numbers(measure) for measure in MEASURES])
        given = ~np.isnan(table)
        if not given.any(axis=0).all():
            named = " or ".join(measure for measure in MEASURES if measure in self.columns)
            raise self._mistake(int(given.any(axis=0).argmin()), f"it has no {named}. Write 0 if nothing is held.")
        chosen = given.argmax(axis=0)
        if (several := given.sum(axis=0) > 1).any():
            used = self.heading[self.columns[MEASURES[chosen[several].min()]]]
            self.notes.append(f"{self.table.name} gives positions in several ways. The column '{used}' is used.")
        amounts = table[chosen, np.arange(chosen.size)]
        for place, side in enumerate(self._texts("side") if "side" in self.columns else ()):
            word = (side or "").casefold()
            if word in _SHORT:
                amounts[place] = -abs(amounts[place])
            elif word not in _LONG or (word and amounts[place] < 0.0):
                raise self._mistake(place, f"the side {shown(word)} must be long or short, and agree with the sign.")
        return amounts, [MEASURES[one] for one in chosen.tolist()]

    def _weights_as_fractions(self, grouped: dict[tuple[int, str], list[Position]]) -> None:
        if "weight" not in self.columns:
            return
        books = [[row.amount for row in rows if row.measure == "weight"] for rows in grouped.values()]
        if not (sizes := [(sum(weights), sum(map(abs, weights))) for weights in books if weights]):
            return
        heading = self.heading[self.columns["weight"]].casefold()
        marked = any(mark in heading for mark in ("%", "percent", "pct"))
        marked = marked or any("%" in (text or "") for text in self._texts("weight"))
        gross = max(gross for _, gross in sizes)
        if marked and gross < 2.0 and not self.table.separator:  # a spreadsheet keeps 25% as 0.25
            return
        if marked or all(any(90.0 <= size <= 110.0 for size in pair) for pair in sizes):
            self.notes.append(f"{self.table.name}: the weights are read as percentages.")
            for rows in grouped.values():
                rows[:] = [row._replace(amount=row.amount / 100) if row.measure == "weight" else row for row in rows]
        elif gross > 10.0:
            self.notes.append(
                f"Warning: the weights in {self.table.name} are read as fractions, so the book holds {gross:,.0f} "
                "times its capital. If they are percentages, head their column 'weight %'."
            )

    def _texts(self, meaning: str) -> list[str | None]:
        batch = self.table.first
        if meaning not in self.columns:
            return [None] * batch.rows.size
        cells = batch.columns[self.columns[meaning]].dictionary_encode()
        texts = [words.tidy(text) or None for text in cells.dictionary.to_pylist()]
        return [texts[code] for code in cells.indices.to_pylist()]

    def _numbers(self, meaning: str) -> Floats:
        batch = self.table.first
        if meaning not in self.columns:
            return np.full(batch.rows.size, np.nan)
        column = self.columns[meaning]
        try:
            reader = NumberReader(self.table, [column], self.options, self.notes)
        except TickcastError:
            if self.table.separator != ",":
                raise
            # Where commas part the cells, 1,000 is a thousand.
            reader = NumberReader(self.table, [column], self.options.model_copy(update={"decimal": "."}), self.notes)
        values, unreadable = reader.read(batch)
        if unreadable.any():
            place = int(unreadable.argmax())
            raise self._mistake(place, f"the {meaning} {shown(batch.cell(place, column))} is not a number.")
        if meaning in ("quantity", "value") and (scale := unit_of(self.heading[column])[0]) != 1.0:
            self.notes.append(f"{self.table.name}: the column '{self.heading[column]}' is multiplied by {scale:,.0f}.")
            return scale * values[:, 0]
        return values[:, 0]

    def _times(self) -> list[int]:
        batch = self.table.first
        if not any(self._texts("date")):
            return [UNDATED] * batch.rows.size
        times = TimeReader(self.table, [self.columns["date"]], self.options, self.notes).read(batch)
        if (times == NEVER).any():
            place = int((times == NEVER).argmax())
            raise self._mistake(place, f"{shown(batch.cell(place, self.columns['date']))} is not a date.")
        return list(times.tolist())

    def _mistake(self, place: int, cause: str) -> TickcastError:
        return self.table.mistake(int(self.table.first.rows[place]), cause)
