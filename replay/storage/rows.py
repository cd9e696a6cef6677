"""A piece of the forecasts or the diagnostics table, as arrays in the order in which it is written."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tickcast.engine.base.arrays import Floats, Ints

NO_TIME = np.iinfo(np.int64).min  # NumPy's NaT

Label = tuple[Any, ...]


class Layout(NamedTuple):
    """A table's columns other than its figures. The first label is `pipeline`, and the first time `origin`."""

    labels: tuple[str, ...]
    times: tuple[str, ...]

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.labels[:3], *self.times, *self.labels[3:])


FORECASTS = Layout(("pipeline", "model", "horizon"), ("origin", "outcome_time"))
DIAGNOSTICS = Layout(("pipeline", "model", "horizon", "name"), ("origin",))


@dataclass(frozen=True)
class Rows:
    """Rows sorted by label, and then by origin. Those of `labels[i]` are `bounds[i]:bounds[i + 1]`.

    `times` (n, layout.times) are microseconds since the epoch, and `values` (n, names) the figures.
    """

    layout: Layout
    names: tuple[str, ...]
    labels: list[Label]
    bounds: Ints
    times: Ints
    values: Floats

    @classmethod
    def sort(
        cls, layout: Layout, names: tuple[str, ...], labels: Sequence[Label], numbers: Ints, times: Ints, values: Floats
    ) -> "Rows":
        """From rows in any order, whose labels are `labels[numbers]`. Rows with the same key keep their order."""
        counts = np.bincount(numbers, minlength=len(labels))
        used = sorted(np.flatnonzero(counts).tolist(), key=labels.__getitem__)
        ranks = np.zeros(len(labels), np.min_scalar_type(len(used)))  # small integers get a radix sort
        ranks[used] = np.arange(len(used))
        keys = ranks[numbers]
        order = np.argsort(keys, kind="stable")
        bounds = np.append(0, np.cumsum(counts[used]))
        origins = times[:, 0][order]
        falls = origins[1:] < origins[:-1]
        falls[bounds[1:-1] - 1] = False
        if falls.any():
            order = np.lexsort((times[:, 0], keys))
        return cls(layout, names, [labels[i] for i in used], bounds, times.take(order, 0), values.take(order, 0))

    @classmethod
    def of(cls, layout: Layout, table: pd.DataFrame) -> "Rows":
        """From a table with the columns of the CSV file. Further columns that hold no numbers are left out."""
        numeric = (name for name, kind in table.dtypes.items() if pd.api.types.is_numeric_dtype(kind))
        names = tuple(str(name) for name in numeric if name not in layout.columns)
        numbers = table.groupby(list(layout.labels), sort=False, dropna=False, observed=True).ngroup().to_numpy()
        firsts = table.iloc[np.unique(numbers, return_index=True)[1]]
        labels = list(zip(*(firsts[name].tolist() for name in layout.labels), strict=True))
        times = np.column_stack([table[name].to_numpy("datetime64[us]").view(np.int64) for name in layout.times])
        return cls.sort(layout, names, labels, numbers, times, table[list(names)].to_numpy(float))

    @classmethod
    def merge(cls, layout: Layout, names: tuple[str, ...], pieces: Sequence["Rows"]) -> "Rows":
        """Of rows with the same label and origin, the last stays. A figure that a piece lacks is NaN."""
        if len(pieces) == 1 and pieces[0].names == names:
            return pieces[0]._without_repeats()
        places: dict[Label, int] = {}
        numbers = [np.empty(0, np.int64)]
        for piece in pieces:
            own = [places.setdefault(label, len(places)) for label in piece.labels]
            numbers.append(np.repeat(np.array(own, np.int64), np.diff(piece.bounds)))
        times = np.concatenate([np.empty((0, len(layout.times)), np.int64), *(piece.times for piece in pieces)])
        values = np.concatenate([np.empty((0, len(names))), *(piece._values_of(names) for piece in pieces)])
        return cls.sort(layout, names, list(places), np.concatenate(numbers), times, values)._without_repeats()

    def __len__(self) -> int:
        return len(self.times)

    def spans(self) -> Iterator[tuple[Label, slice]]:
        """Each label, and where its rows are."""
        bounds = self.bounds.tolist()
        return zip(self.labels, map(slice, bounds, bounds[1:]), strict=False)

    def column(self, name: str) -> Floats:
        return self.values[:, self.names.index(name)]

    def between(self, first: str, last: str) -> "Rows":
        """A view of the rows of the pipelines from `first` to `last`."""
        labels, bounds = labels_between(self.labels, self.bounds, first, last)
        own = slice(bounds[0], bounds[-1])
        return Rows(self.layout, self.names, labels, bounds - bounds[0], self.times[own], self.values[own])

    def named(self, name: str) -> Ints:
        """The positions of the rows whose last label is `name`."""
        return np.flatnonzero(np.array([label[-1] == name for label in self.labels], bool).repeat(np.diff(self.bounds)))

    def where(self, kept: Any) -> "Rows":
        """A copy of the rows at the rising positions `kept`."""
        counts = np.diff(np.searchsorted(kept, self.bounds))
        labels = [label for label, count in zip(self.labels, counts.tolist(), strict=True) if count]
        bounds = np.append(0, np.cumsum(counts[counts > 0]))
        return replace(self, labels=labels, bounds=bounds, times=self.times[kept], values=self.values[kept])

    def frame(self) -> pd.DataFrame:
        numbers = np.repeat(np.arange(len(self.labels)), np.diff(self.bounds))
        columns: dict[str, Any] = dict(zip(self.layout.times, self.times.T.view("datetime64[us]"), strict=True))
        for place, name in enumerate(self.layout.labels):
            distinct = pd.Index([label[place] for label in self.labels], dtype=np.int64 if name == "horizon" else str)
            columns[name] = distinct.take(numbers)
        head = pd.DataFrame({name: columns[name] for name in self.layout.columns})
        return pd.concat([head, pd.DataFrame(self.values, columns=list(self.names), copy=True)], axis=1)

    def _values_of(self, names: tuple[str, ...]) -> Floats:
        if names == self.names:
            return self.values
        values = np.full((len(self), len(names)), np.nan)
        values[:, [names.index(name) for name in self.names]] = self.values
        return values

    def _without_repeats(self) -> "Rows":
        is_last = np.ones(len(self), bool)
        is_last[:-1] = self.times[1:, 0] != self.times[:-1, 0]
        is_last[self.bounds[1:] - 1] = True
        return self if is_last.all() else self.where(np.flatnonzero(is_last))


def labels_between(labels: list[Label], bounds: Ints, first: str, last: str) -> tuple[list[Label], Ints]:
    """Those of the sorted labels whose pipeline is from `first` to `last`, and their bounds."""
    low, high = bisect_left(labels, first, key=itemgetter(0)), bisect_right(labels, last, key=itemgetter(0))
    return labels[low:high], bounds[low : high + 1]
