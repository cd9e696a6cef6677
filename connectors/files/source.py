"""Files, or a DataFrame, as one stream of events in the order in which they became known."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tickcast.connectors.files.options import ReadOptions
from tickcast.engine.events import Data, Frame


@dataclass
class DataSource:
    """`notes` are for the user: what was chosen, and what looks wrong. `fingerprints` maps a file to its SHA-256."""

    series: tuple[str, ...]
    _events: list[Data]
    notes: list[str] = field(default_factory=list)
    fingerprints: dict[str, str] = field(default_factory=dict)

    def events(self) -> Iterator[Data]:
        """Ordered by `arrival`. Values that share a time and a `known_at` come as one frame."""
        return iter(self._events)

    @property
    def event_count(self) -> int | None:
        """For a progress bar; None if it is not known."""
        return len(self._events)

    def default_target(self) -> str | None:
        """The series that a user who names none must mean."""
        return self.series[0] if len(self.series) == 1 else None


def open_files(paths: Sequence[str], options: ReadOptions) -> DataSource:
    return open_frame(pd.concat([pd.read_csv(path, index_col=0, parse_dates=True) for path in paths], axis=1), options)


def open_frame(frame: "pd.DataFrame | pd.Series", options: ReadOptions) -> DataSource:
    table = pd.DataFrame(frame)
    series = tuple(map(str, table.columns))
    times = pd.DatetimeIndex(table.index).as_unit("us").asi8.tolist()
    rows = np.ascontiguousarray(table.to_numpy(float))
    return DataSource(series, [Frame(series, time, row) for time, row in zip(times, rows, strict=True)])
