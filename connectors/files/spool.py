"""Holds parsed rows in sorted runs, on disk once they are many, so that any order of rows takes bounded memory."""

import io
import tempfile
import weakref
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.times import NEVER

ARRIVAL, TIME, KNOWN_AT, ROW, SYMBOL, VALUES = range(6)  # the columns of a run; the values take the rest
IN_MEMORY = 32 << 20
WINDOW_CELLS = 400_000
_CELLS_A_MARK = 256


@dataclass
class Run:
    """`count` rows in order of arrival. `marks` holds the arrival of every `stride`th."""

    offset: int
    count: int
    width: int
    stride: int
    marks: Ints
    last: int


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def add(self, times: Ints, known_at: Ints, rows: Ints, symbols: Ints, values: Floats) -> Run:
        """(n,) each, and `values` (n, columns). `known_at` is NEVER where it is not given."""
        arrival = np.where(known_at == NEVER, times, known_at)
        block = np.column_stack((arrival, times, known_at, rows, symbols, values.view(np.int64)))
        block = block[arrival.argsort(kind="stable")]
        count, width = block.shape
        stride = max(_CELLS_A_MARK // width, 1)
        offset = self._file.seek(0, io.SEEK_END)
        self._file.write(np.ascontiguousarray(block).data)
        return Run(offset, count, width, stride, block[::stride, ARRIVAL].copy(), int(block[-1, ARRIVAL]))

    def read(self, run: Run, start: int, end: int) -> Ints:
        """(n, width): the rows that arrive from `start` and before `end`."""
        if run.last < start or run.marks[0] >= end:
            return np.empty((0, run.width), np.int64)
        before, after = run.marks.searchsorted((start, end)).tolist()
        first, stop = max(before - 1, 0) * run.stride, min(after * run.stride, run.count)
        self._file.seek(run.offset + 8 * run.width * first)
        block = np.frombuffer(self._file.read(8 * run.width * (stop - first)), np.int64).reshape(-1, run.width)
        return block[slice(*block[:, ARRIVAL].searchsorted((start, end)))]


def window_edges(runs: Sequence[Run]) -> list[int]:
    """Times of arrival between which about `WINDOW_CELLS` cells lie."""
    if not runs:
        return []
    marks = np.concatenate([run.marks for run in runs])
    cells = np.repeat([run.stride * run.width for run in runs], [run.marks.size for run in runs])
    order = marks.argsort()
    crossings = np.flatnonzero(np.diff(cells[order].cumsum() // WINDOW_CELLS)) + 1
    return [NEVER, *np.unique(marks[order[crossings]]).tolist(), -NEVER]
