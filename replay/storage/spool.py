"""A table of any size, in bounded memory.

Rows come in by time and are read back by pipeline. So each batch is sorted and kept, in a temporary file once the
table is large, and a reader merges the same few pipelines from every batch: an external merge sort.
"""

import os
import tempfile
import threading
import weakref
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd

from tickcast.engine.base.arrays import Ints
from tickcast.engine.base.errors import TickcastError
from tickcast.replay.storage.csv_text import time_precision
from tickcast.replay.storage.rows import Label, Layout, Rows, labels_between

MAX_HELD = 96 << 20  # bytes of rows that a spool keeps in memory
PART_ROWS = 32_768  # a part ends with the pipeline that reaches this many rows

Table: TypeAlias = "pd.DataFrame | Spool"


class _Scratch:
    """A file without a name, so that nothing is left behind, even by a crash."""

    def __init__(self, folder: Path | None) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    @contextmanager
    def open(self, _mode: str) -> Iterator[IO[bytes]]:
        with self._lock:
            yield self._file


@dataclass(frozen=True)
class _Stored:
    """Rows in a file: from `offset` their times, and then their values."""

    layout: Layout
    names: tuple[str, ...]
    labels: list[Label]
    bounds: Ints
    file: _Scratch | Path
    offset: int

    @classmethod
    def write(cls, rows: Rows, file: _Scratch | Path) -> "_Stored":
        with file.open("ab") as opened:
            offset = opened.seek(0, os.SEEK_END)
            for array in (rows.times, rows.values):
                opened.write(np.ascontiguousarray(array).data)
            opened.flush()
        return cls(rows.layout, rows.names, rows.labels, rows.bounds, file, offset)

    def between(self, first: str, last: str) -> Rows:
        labels, bounds = labels_between(self.labels, self.bounds, first, last)
        count, offset = bounds[-1] - bounds[0], self.offset
        times, values = np.empty((count, len(self.layout.times)), np.int64), np.empty((count, len(self.names)))
        if count:
            opening: AbstractContextManager[Any] = self.file.open("rb")
            with opening as opened:
                for array in (times, values):
                    row = array[0].nbytes
                    opened.seek(offset + int(bounds[0]) * row)
                    if opened.readinto(array.data) != array.nbytes:
                        raise TickcastError(f"{self.file}, which holds part of the results, was cut short.")
                    offset += int(self.bounds[-1]) * row
        return Rows(self.layout, self.names, labels, bounds - bounds[0], times, values)


class Spool:
    """Takes rows in any order, and gives them back sorted. Of rows with the same label and origin, the last stays.

    Parameters
    ----------
    layout
        `FORECASTS` or `DIAGNOSTICS`.
    names
        The columns of figures. Rows that bring further ones add them.
    folder
        Where the temporary file goes, if one is needed. By default, the system's folder for them.
    """

    def __init__(self, layout: Layout, names: Iterable[str] = (), folder: Path | None = None) -> None:
        self.layout, self.names, self.folder = layout, tuple(names), folder
        self.precisions = [0] * len(layout.times)  # of each column of times, so that all its parts are written alike
        self._batches: list[Rows | _Stored] = []
        self._held = 0
        self._scratch: _Scratch | None = None

    @classmethod
    def of(cls, layout: Layout, tables: Iterable[Table]) -> "Spool":
        """The rows of several tables, such as those of a pipeline's shards. A spool's rows are shared, not copied."""
        whole = cls(layout)
        for table in tables:
            if isinstance(table, Spool):
                whole._widen(table.names, table.precisions)
                whole._batches += table._batches
            else:
                whole.add(Rows.of(layout, table))
        return whole

    def __bool__(self) -> bool:
        return bool(self._batches)

    def add(self, rows: Rows) -> None:
        self._widen(rows.names, [time_precision(column) for column in rows.times.T])
        if not len(rows):
            return
        size = rows.times.nbytes + rows.values.nbytes
        if self._held + size <= MAX_HELD:
            self._held += size
            self._batches.append(rows)
            return
        try:
            self._scratch = self._scratch or _Scratch(self.folder)
            self._batches.append(_Stored.write(rows, self._scratch))
        except OSError as error:
            folder = self.folder or tempfile.gettempdir()
            raise TickcastError(
                f"The results outgrew memory, and {folder} cannot take them: {error.strerror}."
            ) from None

    def between(self, first: str, last: str, name: str | None = None) -> Rows:
        """The rows of the pipelines from `first` to `last`. Of diagnostics, `name` picks those with that name."""
        pieces = (batch.between(first, last) for batch in self._batches)
        if name is not None:
            pieces = (piece.where(piece.named(name)) for piece in pieces)
        return Rows.merge(self.layout, self.names, [piece for piece in pieces if len(piece)])

    def parts(self) -> Iterator[Rows]:
        """All the rows in order, a few whole pipelines at a time."""
        sizes: Counter[str] = Counter()
        for batch in self._batches:
            for label, count in zip(batch.labels, np.diff(batch.bounds).tolist(), strict=True):
                sizes[label[0]] += count
        names, first, size = sorted(sizes), 0, 0
        for place, name in enumerate(names):
            size += sizes[name]
            if size >= PART_ROWS or place == len(names) - 1:
                yield self.between(names[first], name)
                first, size = place + 1, 0

    def frame(self) -> pd.DataFrame:
        """The whole table, in memory."""
        frames = [part.frame() for part in self.parts()] or [Rows.merge(self.layout, self.names, []).frame()]
        return pd.concat(frames, ignore_index=True) if len(frames) > 1 else frames[0]

    def save(self, path: str | os.PathLike[str]) -> "Spool":
        """Writes the rows to a file, and returns a spool that reads them there and is small enough to send to another
        process. The caller removes the file when it is done with. A spool that is pickled as it is carries its rows.
        """
        file = Path(path).absolute()
        file.write_bytes(b"")
        saved = Spool(self.layout, self.names)
        saved.precisions, saved._batches = self.precisions, [_Stored.write(part, file) for part in self.parts()]
        return saved

    def __getstate__(self) -> dict[str, Any]:
        batches = [
            batch.between(batch.labels[0][0], batch.labels[-1][0])
            if isinstance(batch, _Stored) and isinstance(batch.file, _Scratch)
            else batch
            for batch in self._batches
        ]
        return self.__dict__ | {"_batches": batches, "_scratch": None}

    def _widen(self, names: tuple[str, ...], precisions: list[int]) -> None:
        self.names = tuple(dict.fromkeys((*self.names, *names)))
        self.precisions = list(map(max, self.precisions, precisions))
