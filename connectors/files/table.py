"""What every format is turned into before its meaning is worked out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tickcast.engine.base.arrays import Ints
from tickcast.engine.base.errors import TickcastError

MAX_SERIES = 100_000  # and columns
BATCH_CELLS = 400_000
FRAME = "The DataFrame"  # how the name of a table in memory starts

Flags = NDArray[np.bool_]


class NoTableError(TickcastError):
    """Nothing here looks like dated values. Among the sheets of a workbook, or in a folder, that is no mistake."""


@dataclass
class Batch:
    """Some rows: an Arrow array for each column, and the number (n,) by which the user finds each row."""

    columns: Sequence[pa.Array]
    rows: Ints
    is_last: bool = False

    @classmethod
    def of_text(cls, cells: Sequence[Sequence[str]], rows: Sequence[int], is_last: bool = False) -> "Batch":
        """From rows of one length."""
        columns = [pa.array(column, pa.string()) for column in zip(*cells, strict=True)]
        return cls(columns, np.array(rows, np.int64), is_last)

    def filter(self, kept: Flags) -> "Batch":
        mask = pa.array(kept)
        return Batch([column.filter(mask) for column in self.columns], self.rows[kept])

    def cell(self, row: int, column: int) -> str:
        value = self.columns[column][row].as_py()
        return "" if value is None else str(value).strip()


@dataclass
class Table:
    """`name` is for messages, and `label` names the series of a table that does not. `header` holds the rows above the
    data, each as long as a row of it. `read` gives batches that are not empty, anew at each call.
    """

    name: str
    label: str
    header: list[list[str]]
    read: Callable[[], Iterator[Batch]]
    separator: str = ""
    sheet: str = ""  # only in a workbook of several

    @cached_property
    def first(self) -> Batch:
        for batch in self.read():
            if len(batch.columns) > MAX_SERIES:
                raise TickcastError(f"{self.name} has {len(batch.columns):,} columns; the limit is {MAX_SERIES:,}.")
            return batch
        raise NoTableError(f"{self.name} has no rows of data.")

    def batches(self) -> Iterator[Batch]:
        return iter([self.first]) if self.first.is_last else self.read()

    def mistake(self, row: int, cause: str) -> TickcastError:
        return TickcastError(f"{self.name}, row {row}: {cause}")


def is_text(column: pa.Array) -> bool:
    return bool(pa.types.is_string(column.type))


def shown(text: str) -> str:
    """A cell in quotes, short and printable."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
