"""Names the series of all tables together, and finds the one that a user who names none must mean."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.parsing import words
from tickcast.connectors.files.schema.layout import Column
from tickcast.connectors.files.schema.rows import Part
from tickcast.connectors.files.table import MAX_SERIES
from tickcast.engine.base.errors import TickcastError, suggestion

_BEST_FIRST = ("chosen", *words.PRICES)


@dataclass
class Names:
    """`aliases` maps a column's heading to its series. `extras` go with a price, as its volume does."""

    series: tuple[str, ...] = ()
    target: str | None = None
    aliases: dict[str, str] = field(default_factory=dict)
    extras: set[str] = field(default_factory=set)


def name_series(parts: Sequence[Part], options: ReadOptions, common_names: bool, notes: list[str]) -> Names:
    """Fills in each part's `series`. With `common_names`, a price file's `Adj Close` is `adj_close`, and so on.

    A price is named by its instrument, if anything names that. One instrument alone keeps its other columns. Among
    several, only the prices are series, or a panel would take volumes for prices; `fields` adds others as `SPY.high`.
    """
    columns = [column for part in parts for column in part.layout.values]
    if options.value_column and columns and all(column.field != "chosen" for column in columns):
        hint = suggestion(options.value_column, {column.name for column in columns})
        raise TickcastError(f"The data has no column '{options.value_column}' (data.value_column). {hint}")
    namer = _Namer(parts, options, common_names)
    named = [namer.name(part) for part in parts]
    names = namer.names
    names.series = tuple(sorted({name for rows in named for row in rows for name in row if name}))
    if len(names.series) > MAX_SERIES:
        raise TickcastError(f"The data has {len(names.series):,} series; the limit is {MAX_SERIES:,}.")
    numbers = {name: number for number, name in enumerate(names.series)}
    for part, rows in zip(parts, named, strict=True):
        part.series = np.array([[numbers.get(name, -1) for name in row] for row in rows], np.int64)
    if len(namer.prices) == 1:
        (names.target,) = namer.prices
    notes += namer.notes()
    return names


class _Namer:
    def __init__(self, parts: Sequence[Part], options: ReadOptions, common_names: bool) -> None:
        self.common_names = common_names
        self.wanted = {words.key(words.field_of(name) or name) for name in options.fields}
        self.names = Names()
        self.prices: set[str] = set()
        self.price_columns: dict[str, None] = {}
        self.left_out: dict[str, None] = {}
        instruments = {
            _instrument(part, symbol, owner)
            for part in parts
            for symbol in part.symbols
            for owner in {column.owner for column in part.layout.values}
        }
        self.is_alone = len(instruments) == 1 and all(part.layout.is_priced for part in parts)

    def name(self, part: Part) -> list[list[str]]:
        """(symbols, columns), with "" where a column is not read."""
        live = [column for column, alive in zip(part.layout.values, part.has_values, strict=True) if alive]
        owned: dict[str, list[Column]] = {}
        for column in live:
            owned.setdefault(column.owner, []).append(column)
        prices = {owner: _price_among(columns) for owner, columns in owned.items()}
        fields = part.layout.fields
        rows = []
        for symbol in part.symbols:
            row = dict.fromkeys((column.index for column in part.layout.values), "")
            for column in live:
                is_price = column is prices[column.owner]
                if part.layout.is_priced:
                    instrument = _instrument(part, symbol, column.owner)
                    row[column.index] = self._of_priced(instrument, column, is_price, fields)
                else:
                    is_lone = len(owned[column.owner]) == 1 and (symbol or column.owner)
                    row[column.index] = _joined(symbol, column.owner, "" if is_lone else column.name)
                    if is_price and column.field != "value":
                        self.prices.add(row[column.index])
            rows.append(list(row.values()))
        return rows

    def _of_priced(self, instrument: str, column: Column, is_price: bool, fields: set[str | None]) -> str:
        common = words.field_of(column.name) if column.field else None
        if common == "price" and "high" in fields and "close" not in fields:
            common = "close"
        label = (common if self.common_names and len(fields) > 1 else None) or column.name
        if is_price:
            name = instrument or label
            self.prices.add(name)
            if words.key(name) != words.key(column.name) and len(fields) > 1:
                self.price_columns[column.name] = None
        elif self.is_alone or not instrument:
            name = label
        elif words.key(common or column.name) in self.wanted:
            name = _joined(instrument, common or column.name)
        else:
            self.left_out[label] = None
            return ""
        if self.is_alone:
            self.names.aliases |= {column.name: name, label: name}
        if not is_price:
            self.names.extras.add(name)
        return name

    def notes(self) -> list[str]:
        notes = []
        if self.price_columns:
            notes.append(f"The price is the column {words.listed(map(repr, self.price_columns))} (data.value_column).")
        if self.left_out:
            columns = words.listed(self.left_out)
            notes.append(f"Of several instruments only the prices are read, not {columns} (data.fields).")
        alike: dict[str, list[str]] = {}
        for name in self.names.series:
            alike.setdefault(words.unaccented(name).strip(".*_ "), []).append(name)
        if pairs := [" and ".join(map(repr, names)) for names in alike.values() if len(names) > 1]:
            notes.append(f"Warning: these are read as different series, but look alike: {words.listed(pairs)}.")
        return notes


def _instrument(part: Part, symbol: str, owner: str) -> str:
    return _joined(symbol, owner) or part.label


def _joined(*pieces: str) -> str:
    return ".".join(filter(None, pieces))


def _price_among(columns: list[Column]) -> Column | None:
    prices = [column for column in columns if column.field in _BEST_FIRST]
    return min(prices, key=lambda column: _BEST_FIRST.index(column.field), default=None)
