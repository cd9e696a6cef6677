"""A column of times that mixes years, quarters and months, as statistical offices publish them."""

import re
from functools import lru_cache

import numpy as np
import pyarrow as pa

from tickcast.connectors.files.parsing.counted_times import NUMBER
from tickcast.connectors.files.parsing.days import is_quarter, read_day
from tickcast.connectors.files.parsing.timestamps import is_written_time
from tickcast.connectors.files.table import Batch, Flags, Table, is_text
from tickcast.engine.base.arrays import Floats, Ints

_NO_TIME, _YEAR, _QUARTER, _MONTH, _DAY = range(5)
_UNITS = {_YEAR: "years", _QUARTER: "quarters", _MONTH: "months"}
_SAMPLE = 40


class MixedFrequencies:
    """Keeps each series at the finest frequency that it has. `learn` must see every batch before `blank` sees one."""

    def __init__(self, time: int) -> None:
        self.time = time
        self.finest: dict[int, Ints] = {}  # by symbol: (columns,)
        self.dropped: set[int] = set()
        self.count = 0

    @staticmethod
    def are_in(table: Table, time: int) -> bool:
        first = table.first.columns[time]
        if not is_text(first) or _DAY in _frequencies(first[:_SAMPLE]):
            return False
        found = {one for batch in table.batches() for one in _frequencies(batch.columns[time].unique()).tolist()}
        return _DAY not in found and len(found - {_NO_TIME}) > 1

    def is_dated(self, batch: Batch) -> Flags:
        return np.asarray(_frequencies(batch.columns[self.time]) != _NO_TIME)

    def learn(self, batch: Batch, symbols: Ints, values: Floats) -> None:
        present = np.where(values == values, _frequencies(batch.columns[self.time])[:, None], _NO_TIME)
        for symbol in np.unique(symbols).tolist():
            self.finest[symbol] = np.maximum(self.finest.get(symbol, _NO_TIME), present[symbols == symbol].max(axis=0))

    def blank(self, batch: Batch, symbols: Ints, values: Floats) -> None:
        """Takes the coarser values out of `values` (n, columns)."""
        own = _frequencies(batch.columns[self.time])
        coarse = (own[:, None] < np.array([self.finest[symbol] for symbol in symbols.tolist()])) & (values == values)
        coarse[own == _NO_TIME] = False
        values[coarse] = np.nan
        self.dropped.update(own[coarse.any(axis=1)].tolist())
        self.count += int(coarse.sum())

    def notes(self, name: str) -> list[str]:
        units = " and ".join(_UNITS[one] for one in sorted(self.dropped))
        note = (
            f"{name}: a series is read at its finest frequency. Values for {units} that are left out: {self.count:,}."
        )
        return [note] if self.count else []


def _frequencies(cells: pa.Array) -> Ints:
    return np.array([_frequency((cell or "").strip()) for cell in cells.to_pylist()], np.int64)


@lru_cache(maxsize=1 << 12)
def _frequency(text: str) -> int:
    if re.fullmatch(r"\d{4}", text):
        return _NO_TIME if read_day(f"{text}-01", "ymd") is None else _YEAR
    if is_quarter(text):
        return _QUARTER
    numbers = re.findall(r"\d+", text)
    is_month = len(numbers) == 1 or (len(numbers) == 2 and re.fullmatch(r"[\d\s:./Mm-]+", text))
    if is_month and not text.isdigit() and read_day(text, "ymd") is not None:
        return _MONTH
    return _DAY if NUMBER.fullmatch(text) or is_written_time(text) else _NO_TIME
