"""Files, or a DataFrame, as one stream of events in the order in which they became known.

A file becomes tables (formats), whose columns get roles (layout), and whose rows are parsed (parts) into a spool. The
series are named (naming), and one pass over the merged rows (merge, survey) finds every mistake before events go out.
"""

import heapq
import re
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from tickcast.connectors.files.formats.detection import explained, tables_in
from tickcast.connectors.files.formats.frames import frame_table
from tickcast.connectors.files.formats.inputs import Input, find_inputs
from tickcast.connectors.files.macro.reader import read_macro_file
from tickcast.connectors.files.merge import Merger
from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.parsing import words
from tickcast.connectors.files.schema.calendar_tables import unfolded
from tickcast.connectors.files.schema.layout import Columns
from tickcast.connectors.files.schema.naming import Names, name_series
from tickcast.connectors.files.schema.outside import holds_forecasts, read_forecasts
from tickcast.connectors.files.schema.rows import Part, PartReader
from tickcast.connectors.files.spool import Spool
from tickcast.connectors.files.survey import Spacing, Survey
from tickcast.connectors.files.table import NoTableError, Table
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.events import Data, Frame, OutsideForecast, arrival

_MAX_ALIKE_NOTES = 3


@dataclass
class DataSource:
    """`series` is sorted. `notes` are for the user: what was chosen, and what looks wrong. `fingerprints` maps a file
    to its SHA-256. `lacks_zone` says that some times of day came without a time zone, and were taken as UTC.
    """

    series: tuple[str, ...]
    event_count: int
    notes: list[str]
    fingerprints: dict[str, str]
    spacings: dict[str, Spacing]
    lacks_zone: bool
    options: ReadOptions
    _names: Names = field(repr=False)
    _merger: Merger = field(repr=False)
    _survey: Survey = field(repr=False)
    _whole: list[Data] = field(repr=False)

    def events(self) -> Iterator[Data]:
        """Ordered by `arrival`, outside forecasts first. Values that share a time and a `known_at` are one frame."""
        if not self._whole:
            return self._merger.frames()
        return iter(heapq.merge(self._whole, self._merger.frames(), key=arrival))

    def default_target(self) -> str | None:
        """The series that a user who names none must mean."""
        return self.series[0] if len(self.series) == 1 else self._names.target

    def price_warnings(self, series: Collection[str]) -> list[str]:
        """Likely splits, bad prints and stale runs, in `series` that are taken as prices."""
        return self._survey.price_warnings(series)

    def find(self, name: str) -> str | None:
        """The series of this name; or else the only one that has it as its column's heading, or in another case."""
        if name in self.series:
            return name
        known = self._names.aliases | dict(zip(self.series, self.series, strict=True))
        found = {series for alias, series in known.items() if alias.casefold() == words.tidy(name).casefold()}
        return found.pop() if len(found) == 1 else None


def open_files(paths: Sequence[str], options: ReadOptions) -> DataSource:
    """`paths` are files, folders, or `-` for standard input."""
    reading = _Reading(options)
    with tempfile.TemporaryDirectory(prefix="tickcast-") as scratch:
        for source in find_inputs(paths, Path(scratch), reading.notes):
            try:
                with explained(source.name):
                    reading.add_file(source)
            except NoTableError as refusal:
                if not source.found:
                    raise
                reading.notes.append(f"Warning: a file is left out. {refusal}")
    return reading.finish(words.listed(paths), common_names=True)


def open_frame(frame: "pd.DataFrame | pd.Series", options: ReadOptions) -> DataSource:
    """Wide or long, with the times in its index or in a column. Its columns keep their names."""
    reading, table = _Reading(options), frame_table(frame)
    with explained(table.name):
        reading.add_table(table)
    return reading.finish("the DataFrame", common_names=False)


class _Reading:
    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.spool = Spool()
        self.parts: list[Part] = []
        self.whole: list[Data] = []  # events that are kept in memory: vintages and outside forecasts
        self.notes: list[str] = []
        self.fingerprints: dict[str, str] = {}

    def add_file(self, source: Input) -> None:
        events = read_macro_file(source, self.options)
        if events is None:
            for table in tables_in(source, self.options, self.notes):
                with _naming_the_sheet(table):
                    self.add_table(table)
        else:
            self.whole += events
            if self.options.transform_codes and any(isinstance(event, Frame) for event in events):
                self.notes.append(
                    f"{source.name}: the FRED transform codes were applied (logs in percent). "
                    "Set data.transform_codes=false for levels. "
                    "The file is one vintage of revised data, so a backtest on it is not real-time."
                )
        name = source.name.removesuffix(f"/{source.member}")
        if name not in self.fingerprints:
            self.fingerprints[name] = source.fingerprint()

    def add_table(self, table: Table) -> None:
        columns = Columns(table, self.options, self.notes)
        if holds_forecasts(columns):
            self.whole += read_forecasts(columns)
            return
        layouts = columns.layouts()
        if len(layouts) == 1 and (by_period := unfolded(columns, layouts[0])):
            columns = Columns(by_period, self.options.model_copy(update={"time_column": None}), self.notes)
            layouts = columns.layouts()
        parts = [PartReader(columns, layout, self.spool).read() for layout in layouts]
        if not any(part.has_values.any() for part in parts):
            raise NoTableError(f"{table.name} has no column of numbers beside its times.")
        self.parts += [part for part in parts if part.has_values.any()]

    def finish(self, what: str, common_names: bool) -> DataSource:
        notes = _condensed(self.notes)
        names = name_series(self.parts, self.options, common_names, notes)
        merger = Merger(self.spool, self.parts, names.series, self.options.duplicates)
        survey = Survey(names.series, names.extras)
        for window in merger.windows():
            survey.add(window)
        if not (survey.frames or self.whole):
            raise TickcastError(" ".join([f"There are no values in {what}.", *notes[:2]]))
        series = {name for name, count in zip(names.series, survey.counts, strict=True) if count}
        self.whole.sort(key=lambda event: (arrival(event), not isinstance(event, OutsideForecast)))
        for event in self.whole:
            if not isinstance(event, OutsideForecast):
                series.update(event.series if isinstance(event, Frame) else [event.series])
        if lacks_zone := any(part.lacks_zone for part in self.parts):
            notes.append("Times of day without a zone are taken as UTC. If they are local, set data.timezone.")
        if any(part.order for part in self.parts):
            notes.append("Rows that share a time stamp are kept apart, as trades (data.duplicates).")
        return DataSource(
            series=tuple(sorted(series)),
            event_count=survey.frames + len(self.whole),
            notes=notes + survey.notes(),
            fingerprints=self.fingerprints,
            spacings=survey.spacings(),
            lacks_zone=lacks_zone,
            options=self.options,
            _names=names,
            _merger=merger,
            _survey=survey,
            _whole=self.whole,
        )


@contextmanager
def _naming_the_sheet(table: Table) -> Iterator[None]:
    try:
        yield
    except TickcastError as refusal:
        if not table.sheet:
            raise
        raise type(refusal)(f"{refusal} To read another sheet alone, set data.sheet.") from None


def _condensed(notes: list[str]) -> list[str]:
    """A folder of five hundred files must not give five hundred notes that say the same."""
    alike: dict[str, list[str]] = {}
    for note in dict.fromkeys(notes):
        alike.setdefault(re.sub(r"'.*?'|\S*[\d/\\]\S*|\S+\.\S+|(?<=: )[A-Z].*", "", note), []).append(note)
    kept = []
    for group in alike.values():
        if len(group) > _MAX_ALIKE_NOTES and not group[0].startswith("Warning"):
            group = [f"{group[0]} (And {len(group) - 1:,} notes like this one.)"]
        kept += group
    return kept
