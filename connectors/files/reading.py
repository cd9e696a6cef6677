"""Reads files and DataFrames: their tables into a spool, and what is no table into a list of events.

A file becomes tables (formats), whose columns get roles (schema.layout), and whose rows are parsed (schema.rows).
"""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from tickcast.connectors.files.formats import row_numbers
from tickcast.connectors.files.formats.detection import explained, tables_in
from tickcast.connectors.files.formats.frames import frame_table
from tickcast.connectors.files.formats.inputs import Input, find_inputs
from tickcast.connectors.files.macro.reader import read_macro_file
from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.schema.calendar_tables import unfolded
from tickcast.connectors.files.schema.layout import Columns
from tickcast.connectors.files.schema.outside import holds_forecasts, read_forecasts
from tickcast.connectors.files.schema.rows import Part, PartReader
from tickcast.connectors.files.spool import Spool
from tickcast.connectors.files.suspicions import WARNING
from tickcast.connectors.files.table import NoTableError, Table
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import DAY
from tickcast.engine.events import Data, Frame


class Reading:
    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.spool = Spool()
        self.parts: list[Part] = []
        self.whole: list[Data] = []  # events that are kept in memory: vintages and outside forecasts
        self.notes: list[str] = []
        self.fingerprints: dict[str, str] = {}
        self.units: dict[str, str] = {}
        self.row_step = 0

    def add_files(self, paths: Sequence[str]) -> None:
        with tempfile.TemporaryDirectory(prefix="tickcast-") as scratch:
            for source in find_inputs(paths, Path(scratch), self.notes):
                try:
                    with explained(source.name):
                        self.add_file(source)
                except NoTableError as refusal:
                    if not source.found:
                        raise
                    self.notes.append(f"{WARNING}a file is left out. {refusal}")

    def add_frames(self, frames: Sequence[tuple[str, str, pd.DataFrame]], is_beside_files: bool) -> None:
        undated = [name for name, _, one in frames if row_numbers.has_only_row_numbers(one, self.options.time_column)]
        if undated and (is_beside_files or len(undated) < len(frames)):
            raise TickcastError(
                f"{undated[0]} has no times, so it cannot be lined up with the rest. Give it an index of dates."
            )
        if undated:
            self.row_step = row_numbers.step_for([frame for _, _, frame in frames])
            unit = "day" if self.row_step == DAY else "minute"
            self.notes.append(
                f"The data has no times, so row n is dated n {unit}s after 1970-01-01, and a {unit} is a row."
            )
        for name, label, frame in frames:
            if undated:
                frame = row_numbers.with_times(frame, name, self.row_step)
            with explained(name):
                self.add_table(frame_table(name, label, row_numbers.without_row_numbers(frame)))

    def add_file(self, source: Input) -> None:
        events = read_macro_file(source, self.options, self.units)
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


@contextmanager
def _naming_the_sheet(table: Table) -> Iterator[None]:
    try:
        yield
    except TickcastError as refusal:
        if not table.sheet:
            raise
        raise type(refusal)(f"{refusal} To read another sheet alone, set data.sheet.") from None
