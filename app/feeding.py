"""Lets `Pipeline.feed` take tables, arrays and files, which the engine itself cannot read."""

import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd

from tickcast.connectors.files.data import open_data
from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.source import DataSource
from tickcast.data_warnings import warn_caller
from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.base.times import NEVER, Period
from tickcast.engine.events import Data, Frame
from tickcast.engine.pipeline import Pipeline

_UNNAMED = ("value",)


def events_of(pipeline: Pipeline, options: ReadOptions, fed: Any) -> Any:
    """Anything that is no data is left as it is, for the pipeline to take or refuse."""
    first = fed[0] if isinstance(fed, list | tuple) and fed else fed
    is_number = first is not fed and isinstance(first, int | float)
    if not (is_number or _is_data(first)):
        return fed
    source, targets = open_data(fed, options), pipeline.config.targets
    warn_caller(source.notes)
    events: Iterable[Data] = source.events()
    if source.row_step:
        events = _on_the_clock(source, pipeline, goes_on=not _has_index(fed))
    if source.series == _UNNAMED and len(targets) == 1:
        return (Frame(targets, one.time, one.values, one.known_at) for one in events if isinstance(one, Frame))
    if source.series and not any(map(pipeline.clock.hears, source.series)):
        wanted = targets[0] if targets else ""
        raise TickcastError(f"The pipeline reads none of the series in this data. {suggestion(wanted, source.series)}")
    return events


def _is_data(one: object) -> bool:
    is_table = any(hasattr(one, name) for name in ("__array__", "to_pandas", "collect"))
    return is_table or isinstance(one, str | os.PathLike | Mapping)


def _has_index(fed: Any) -> bool:
    items = fed.values() if isinstance(fed, Mapping) else fed if isinstance(fed, list | tuple) else [fed]
    return any(isinstance(one, pd.Series | pd.DataFrame) for one in items)


def _on_the_clock(source: DataSource, pipeline: Pipeline, goes_on: bool) -> Iterator[Frame]:
    """A row is a period. Those of a pandas index keep their numbers, and others follow what was fed before."""
    period = Period.parse(getattr(pipeline.config.resolved_clock.settings, "period", "1d"))
    first = period.number(pipeline.last_arrival) + 1 if goes_on and pipeline.last_arrival != NEVER else 0
    frames = (one for one in source.events() if isinstance(one, Frame))
    return (Frame(one.series, period.start(first + one.time // source.row_step), one.values) for one in frames)
