"""Gathers rows as a replay makes them, a few ticks at a time, and hands them to a spool in sorted batches."""

from collections.abc import Sequence

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.replay.storage.rows import Label, Rows
from tickcast.replay.storage.spool import Spool

MAX_GATHERED = 24 << 20  # bytes


class Gatherer:
    """For the rows of one pipeline, whose targets keep their places in its list of output names."""

    def __init__(self, spool: Spool) -> None:
        self.spool = spool
        self._labels: list[Label] = []
        self._numbers: dict[Label, Ints] = {}  # by a label's end: each target's place in `_labels`
        self._pieces: list[tuple[Ints, Ints, Floats]] = []
        self._size = 0

    def add(self, pipelines: Sequence[str], label: Label, targets: Ints, times: Ints, values: Floats) -> None:
        """Row i has the label `(pipelines[targets[i]], *label)`."""
        if not len(targets):
            return
        numbers = self._numbers.get(label, np.empty(0, np.int64))
        if new := pipelines[len(numbers) :]:
            numbers = self._numbers[label] = np.append(numbers, len(self._labels) + np.arange(len(new)))
            self._labels += ((pipeline, *label) for pipeline in new)
        self._pieces.append((numbers[targets], times, values))
        self._size += targets.nbytes + times.nbytes + values.nbytes
        if self._size >= MAX_GATHERED:
            self.flushed()

    def flushed(self) -> Spool:
        """The spool, with every row so far."""
        if self._pieces:
            numbers, times, values = map(np.concatenate, zip(*self._pieces, strict=True))
            self._pieces, self._size = [], 0
            self.spool.add(Rows.sort(self.spool.layout, self.spool.names, self._labels, numbers, times, values))
        return self.spool
