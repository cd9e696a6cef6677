"""What vendors put among prices that is no price: CRSP's signs and codes, rows of dividends, and filler rows."""

import re
import string

import numpy as np

from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.parsing import words
from tickcast.connectors.files.schema.layout import Columns, Layout
from tickcast.connectors.files.table import Batch, Flags, shown
from tickcast.engine.base.arrays import Floats, Ints

_CRSP_PRICES = ("prc", "altprc", "bidlo", "askhi", "dlprc", "openprc")
_CRSP_RETURNS = ("ret", "retx", "dlret", "dlretx")
_CRSP_LETTERS = tuple(point + letter for letter in string.ascii_uppercase for point in ("", "."))
_CRSP_NO_RETURN = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)
_ACTION = re.compile(r"(?i)\d.*(?:divid|split|capital gain|distribution)|(?:divid|split).*\d")


class Crsp:
    """A minus marks a price that is the midpoint of bid and ask. Zero is no price, and a letter no return."""

    def __init__(self, columns: Columns, layout: Layout) -> None:
        keys = [columns.keys[column.index] for column in layout.values]
        self.applies = not {"permno", "permco"}.isdisjoint(columns.keys) or (
            "prc" in keys and (layout.is_priced or not {"ret", "shrout", "cusip"}.isdisjoint(columns.keys))
        )
        self.prices = np.flatnonzero(np.isin(keys, _CRSP_PRICES))
        self.returns = np.flatnonzero(np.isin(keys, _CRSP_RETURNS))
        self.midpoints = 0

    def options(self, given: ReadOptions) -> ReadOptions:
        return given.model_copy(update={"missing": (*given.missing, *_CRSP_LETTERS)}) if self.applies else given

    def mend(self, values: Floats) -> None:
        if self.applies:
            prices, returns = values[:, self.prices], values[:, self.returns]
            self.midpoints += int((prices < 0).sum())
            values[:, self.prices] = np.where(prices == 0, np.nan, abs(prices))
            values[:, self.returns] = np.where(np.isin(returns, _CRSP_NO_RETURN), np.nan, returns)

    def notes(self, name: str) -> list[str]:
        note = f"{name}: negative prices, CRSP's mark of a bid-ask midpoint, that are read without the sign"
        return [f"{note}: {self.midpoints:,}."] if self.midpoints else []


class CorporateActions:
    """Rows such as `0.24 Dividend` or `4:1 Stock Split`, which a web page shows between the rows of prices."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.count = 0
        self.first = ""

    def excuse(self, batch: Batch, values: Floats, unreadable: Flags) -> None:
        """Clears such rows in `unreadable` (n, columns)."""
        for place in np.flatnonzero(unreadable.any(axis=1) & np.isnan(values).all(axis=1)).tolist():
            cell = batch.cell(place, self.layout.values[int(unreadable[place].argmax())].index)
            if _ACTION.search(cell[:100]):
                unreadable[place] = False
                self.count += 1
                self.first = self.first or f"{shown(cell)} in row {batch.rows[place]}"

    def notes(self, name: str) -> list[str]:
        note = f"{name}: rows of dividends or splits that are skipped: {self.count:,}, from {self.first}."
        return [note] if self.count else []


class Filler:
    """Rows of volume 0 that repeat the price before, in daily data. `found` is by symbol and place of the price."""

    def __init__(self, layout: Layout) -> None:
        places = {(column.owner, column.field): place for place, column in enumerate(layout.values)}
        self.pairs = [
            (price, places[owner, "volume"])
            for (owner, field), price in places.items()
            if field in ("chosen", *words.PRICES) and (owner, "volume") in places
        ]
        self.found: dict[tuple[int, int], list[int]] = {}

    def see(self, times: Ints, symbols: Ints, values: Floats) -> None:
        for price, volume in self.pairs:
            idle = values[:, volume] == 0
            if not 0 < idle.mean() < 0.5:  # an index or a currency may have no volume at all
                continue
            order = np.lexsort((times, symbols))
            repeats = (np.diff(values[order, price]) == 0) & (np.diff(symbols[order]) == 0) & idle[order[1:]]
            for row in order[1:][repeats].tolist():
                self.found.setdefault((int(symbols[row]), price), []).append(int(times[row]))
