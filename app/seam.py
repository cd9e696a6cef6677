"""The last rows that a replay read, by which the next sees a split or a gap between them and a file of new rows."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from typing import TypeGuard

import numpy as np
import pandas as pd

from tickcast.connectors.files.data import open_data
from tickcast.connectors.files.meaning import faults_in
from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.source import DataSource
from tickcast.connectors.files.suspicions import Suspicion
from tickcast.engine.base.stateful import State
from tickcast.engine.events import Data, Frame
from tickcast.engine.pipeline import Pipeline

_OLD_ROWS = 20  # enough to show a series' usual move
_NEW_ROWS = 2  # the second tells a bad print from a split


class Seam:
    def __init__(self, state: State | None = None) -> None:
        self._rows: deque[Frame] = deque(maxlen=_OLD_ROWS)
        if state and state["series"]:
            rows = zip(state["times"].tolist(), state["values"], strict=True)
            self._rows.extend(Frame(state["series"], time, values) for time, values in rows)

    def passing(self, events: Iterable[Data]) -> Iterator[Data]:
        """The same events, of which it keeps the last rows."""
        for event in events:
            if _is_row(event):
                self._rows.append(event)
            yield event

    def state(self, pipeline: Pipeline) -> State:
        table = _table(self._rows, pipeline)
        return {"series": list(table.columns), "times": table.index.to_numpy(np.int64), "values": table.to_numpy(float)}

    def suspicions(self, pipeline: Pipeline, events: Iterable[Data], series: set[str]) -> list[Suspicion]:
        """At the first value of each of `series`, of which the events hold nothing that the pipeline has had."""
        if not (self._rows and series):
            return []
        later = (one for one in events if _is_row(one) and one.time > self._rows[-1].time)
        table = _table([*self._rows, *itertools.islice(later, _NEW_ROWS)], pipeline)
        new = table.loc[table.index > self._rows[-1].time, table.columns.isin(series)].dropna(axis=1, how="all")
        if new.empty:
            return []
        firsts = new.notna().idxmax()
        source = open_data(table[new.columns].set_axis(pd.to_datetime(table.index, unit="us")), ReadOptions())
        found = _in_books(pipeline, source) if pipeline.books else faults_in(pipeline, source)
        return [one for one in found if one.kind in ("split", "spike", "gap") and one.time == firsts.get(one.series)]


def _is_row(event: Data) -> TypeGuard[Frame]:
    return isinstance(event, Frame) and event.known_at is None


def _table(rows: Iterable[Frame], pipeline: Pipeline) -> pd.DataFrame:
    """(times, the series that the pipeline reads)."""
    cells: dict[int, dict[str, float]] = {}
    for row in rows:
        heard = (pair for pair in zip(row.series, row.values.tolist(), strict=True) if pipeline.clock.hears(pair[0]))
        cells.setdefault(row.time, {}).update((name, value) for name, value in heard if value == value)
    return pd.DataFrame(list(cells.values()), list(cells), dtype=float).sort_index(axis=1)


def _in_books(pipeline: Pipeline, source: DataSource) -> list[Suspicion]:
    """In what is held. A yield, which is held by its absolute change, may well halve."""
    assert pipeline.books
    changes = {row.series: row.change for book in pipeline.books.ledger.latest.values() for row in book.rows}
    return [one for one in source.suspicions(set(changes)) if one.kind == "gap" or changes[one.series] != "absolute"]
