"""Files or DataFrames as one stream of events, in the order in which they became known.

Once they are read, the series are named, and one pass over the merged rows finds every mistake before events go out.
"""

import heapq
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter

import numpy as np
import pandas as pd

from tickcast.connectors.files.formats.frames import named_frame
from tickcast.connectors.files.merge import Merger
from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.parsing import words
from tickcast.connectors.files.reading import Reading
from tickcast.connectors.files.schema.naming import Names, name_series
from tickcast.connectors.files.survey import Spacing, Survey, look_ahead_warnings
from tickcast.connectors.files.suspicions import WARNING, Suspicion, sentences
from tickcast.connectors.files.table import FRAME
from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import NEVER, to_iso
from tickcast.engine.events import Data, Frame, OutsideForecast, arrival

_MAX_ALIKE_NOTES = 3


@dataclass
class DataSource:
    """`series` is sorted. `notes` are for the user: what was chosen, and what looks wrong. `fingerprints` maps a file
    to its SHA-256. `lacks_zone` says that some times of day came without a time zone, and were taken as UTC.
    `row_step` is the time from one row to the next in data that has no times, and else 0. `framed` are the series of
    FRED-MD and FRED-QD, and `units` says what those measure once their transform codes are applied.
    """

    series: tuple[str, ...]
    event_count: int
    notes: list[str]
    fingerprints: dict[str, str]
    spacings: dict[str, Spacing]
    lacks_zone: bool
    options: ReadOptions
    row_step: int
    framed: frozenset[str]
    units: dict[str, str]
    _names: Names = field(repr=False)
    _merger: Merger = field(repr=False)
    _survey: Survey = field(repr=False)
    _whole: list[Data] = field(repr=False)

    def events(self) -> Iterator[Data]:
        """Ordered by `arrival`, outside forecasts first. Values that share a time and a `known_at` are one frame."""
        if not self._whole:
            return self._merger.frames()
        return iter(heapq.merge(self._whole, self._merger.frames(), key=arrival))

    @cached_property
    def experts(self) -> list[str]:
        """The names of those whose forecasts were read, sorted."""
        return sorted({event.expert for event in self._whole if isinstance(event, OutsideForecast)})

    def add_forecasts(self, forecasts: Iterable[OutsideForecast]) -> None:
        """Those that it holds already, by expert, series, origin and horizon, are not added again."""
        key = attrgetter("expert", "series", "time", "horizon")
        held = {key(event) for event in self._whole if isinstance(event, OutsideForecast)}
        new = [one for one in forecasts if key(one) not in held]
        self._whole, self.event_count = sorted([*self._whole, *new], key=_order), self.event_count + len(new)

    def default_target(self) -> str | None:
        """The series that a user who names none must mean."""
        return self.series[0] if len(self.series) == 1 else self._names.target

    def suspicions(self, series: Collection[str]) -> list[Suspicion]:
        """Likely splits, bad prints, stale runs, gaps and filler rows in `series`."""
        found = {(one.kind, one.series): one for one in self._survey.suspicions(series)}
        for part in self._merger.parts:
            for (symbol, column), times in part.filler.items():
                number = int(part.series[symbol, column])
                name = self._names.series[number]
                if number >= 0 and name in series and len(times) >= max(2, self._survey.counts[number] // 100):
                    detail = f"volume 0, from {to_iso(min(times))}"
                    found["filler", name] = Suspicion("filler", name, min(times), detail)
        return [one for one in found.values() if not (self.row_step and one.kind in ("gap", "filler"))]

    def look_ahead_warnings(self, series: Iterable[str], period: int = 0) -> list[str]:
        """For a clock that reads `series`, and whose period has this length."""
        return look_ahead_warnings({name: self.spacings[name] for name in series if name in self.spacings}, period)

    def warnings(self) -> list[str]:
        """All that could be said of any series, for when no pipeline says which ones matter."""
        found = sentences(self.suspicions(set(self.series)))
        return [*self.look_ahead_warnings(self.series), *(WARNING + sentence for sentence in found)]

    def never_moves(self, name: str, min_values: int) -> bool:
        number = self._numbers.get(name)
        return number is not None and self._survey.counts[number] >= min_values and not self._survey.changes[number]

    def may_reach_zero(self, name: str) -> bool:
        return name in self.framed or (name in self._numbers and bool(self._survey.not_positive[self._numbers[name]]))

    def histories(self, series: Iterable[str], end: int = -NEVER) -> dict[str, tuple[Ints, Floats]]:
        """The times and values, (n,) each, that arrive before `end`. It reads all the data again, if any are wanted."""
        pieces: dict[str, list[tuple[Ints, Floats]]] = {name: [] for name in series}
        for window in self._merger.windows() if pieces.keys() & self._numbers.keys() else ():
            in_time = (np.where(window.known_at == NEVER, window.times, window.known_at) < end)[window.frames]
            for name in pieces.keys() & self._numbers.keys():
                own = in_time & (window.series == self._numbers[name])
                pieces[name].append((window.times[window.frames[own]], window.values[own]))
        for name in pieces.keys() & self.framed:
            frames = [one for one in self._whole if isinstance(one, Frame) and name in one.series and one.time < end]
            values = np.array([one.values[one.series.index(name)] for one in frames])
            pieces[name].append((np.array([one.time for one in frames])[values == values], values[values == values]))
        return {
            name: (np.concatenate([times for times, _ in found]), np.concatenate([values for _, values in found]))
            for name, found in pieces.items()
            if found
        }

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self._names.series)}

    def find(self, name: str) -> str | None:
        """The series of this name; or else the only one that has it as its column's heading, or in another case."""
        if name in self.series:
            return name
        known = self._names.aliases | dict(zip(self.series, self.series, strict=True))
        found = {series for alias, series in known.items() if alias.casefold() == words.tidy(name).casefold()}
        return found.pop() if len(found) == 1 else None


def open_files(paths: Sequence[str], options: ReadOptions) -> DataSource:
    """`paths` are files, folders, or `-` for standard input."""
    return open_sources(paths, (), options)


def open_frame(frame: "pd.DataFrame | pd.Series", options: ReadOptions) -> DataSource:
    """Wide or long, with the times in its index or in a column."""
    return open_sources((), [(FRAME, "", named_frame(frame, "value"))], options)


def open_sources(
    paths: Sequence[str], frames: Sequence[tuple[str, str, pd.DataFrame]], options: ReadOptions
) -> DataSource:
    """Each of the `frames` has a name for messages, and a label. Without files, columns keep their headings."""
    reading = Reading(options)
    if paths or not frames:
        reading.add_files(paths)
    reading.add_frames(frames, is_beside_files=bool(paths))
    return _finished(reading, words.listed(paths) or "the data", common_names=bool(paths))


def _finished(reading: Reading, what: str, common_names: bool) -> DataSource:
    notes = _condensed(reading.notes)
    names = name_series(reading.parts, reading.options, common_names, notes)
    merger = Merger(reading.spool, reading.parts, names.series, reading.options.duplicates)
    survey = Survey(names.series, names.extras)
    for window in merger.windows():
        survey.add(window)
    if not (survey.frames or reading.whole):
        raise TickcastError(" ".join([f"There are no values in {what}.", *notes[:2]]))
    series = {name for name, count in zip(names.series, survey.counts, strict=True) if count}
    reading.whole.sort(key=_order)
    for event in reading.whole:
        if not isinstance(event, OutsideForecast):
            series.update([event.series] if isinstance(event.series, str) else event.series)
    if lacks_zone := not reading.row_step and any(part.lacks_zone for part in reading.parts):
        notes.append("Times of day without a zone are taken as UTC. If they are local, set data.timezone.")
    if any(part.order for part in reading.parts):
        notes.append("Rows that share a time stamp are kept apart, as trades (data.duplicates).")
    return DataSource(
        series=tuple(sorted(series)),
        event_count=survey.frames + len(reading.whole),
        notes=notes + survey.notes(),
        fingerprints=reading.fingerprints,
        spacings=survey.spacings(),
        lacks_zone=lacks_zone,
        options=reading.options,
        row_step=reading.row_step,
        framed=frozenset(name for event in reading.whole if isinstance(event, Frame) for name in event.series),
        units=reading.units,
        _names=names,
        _merger=merger,
        _survey=survey,
        _whole=reading.whole,
    )


def _order(event: Data) -> tuple[int, bool]:
    return arrival(event), not isinstance(event, OutsideForecast)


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
