"""Columns of dates and times, as microseconds since the epoch."""

import re
import zoneinfo
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.parsing import counted_times, midnights
from tickcast.connectors.files.parsing.days import possible_orders, read_day
from tickcast.connectors.files.table import Batch, Flags, Table, is_text, shown
from tickcast.engine.base.arrays import Ints
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import DAY, HOUR, MINUTE, NEVER, SECOND, to_iso, to_time

_PARTS = re.compile(
    r"^(?P<day>.*?)(?:[T\s,_]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?"
    r"\s*(?:(?P<half>[AaPp])\.?[Mm]\b\.?)?\s*(?P<zone>.*))?$"
)
_COMPACT = (r"^(\d{8})[T ]?(\d\d)(\d\d)(\d\d)\b", r"\1 \2:\3:\4"), (r"^(\d{8})[T ]?(\d\d)(\d\d)\b", r"\1 \2:\3")
_OFFSET = re.compile(r"(?:UTC|GMT)?\s?([+-])(\d\d?):?(\d\d)?(?:\s?[A-Z]{3,4}|\s?\(.*\)|\[.*\])?")
_HOURS_AHEAD = {"Z": 0, "UTC": 0, "GMT": 0, "EST": -5, "EDT": -4, "CDT": -5, "PST": -8, "PDT": -7, "JST": 9, "HKT": 8}
_HOURS_AHEAD |= {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3}
_EARLIEST, _LATEST = to_time("1600-01-01"), to_time("2200-01-01")
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class _Written(NamedTuple):
    """(n,) each: the time on the writer's own clock, or NEVER; and that clock's lead on UTC, or NEVER if unsaid."""

    local: Ints
    lead: Ints


def is_written_time(text: str) -> bool:
    """Whether a cell is a date in some order, and no plain number."""
    if not 3 < len(text) < 80 or text.isalpha() or counted_times.NUMBER.fullmatch(text):
        return False
    for pattern, replacement in _COMPACT:
        text = re.sub(pattern, replacement, text)
    match = _PARTS.match(text)
    return match is not None and any(read_day(match["day"], order) is not None for order in _ORDER_NAMES)


class TimeReader:
    """Reads one time from the `columns` of a table: a whole stamp, a date and a time of day, or year, month and day.

    A date stays that date in every zone, and so do stamps that mostly fall on midnight in their own zone or in
    `data.timezone`. If the column `dates_rows`, and does not say when they became known, the rest keep their dates too.
    """

    def __init__(
        self,
        table: Table,
        columns: Sequence[int],
        options: ReadOptions,
        notes: list[str],
        in_quarters: bool = False,
        dates_rows: bool = False,
        has_mixed_periods: bool = False,
    ) -> None:
        self.dates_rows, self.has_mixed_periods = dates_rows, has_mixed_periods
        self.table, self.columns, self.options, self.notes = table, columns, options, notes
        self.in_quarters = in_quarters
        self.lacks_zone = False
        self.spellings: set[str] = set()  # of the dates that needed more than Arrow's ISO 8601
        self.order: str | None = options.date_order
        self._daily: bool | None = None
        self._in_given_zone = False  # the midnights are those of `data.timezone`, written in another zone
        self._counted = None if has_mixed_periods else counted_times.kind_of(self.cells(table.first))

    def cells(self, batch: Batch) -> pa.Array:
        first, *rest = (batch.columns[index] for index in self.columns)
        if self.has_mixed_periods:
            return pc.replace_substring_regex(pc.utf8_trim_whitespace(first), r"^(\d{4})$", r"\1-01")
        if not rest:
            return pc.utf8_trim_whitespace(first) if is_text(first) else first
        day, *parts = (pc.utf8_trim_whitespace(column.cast(pa.string())) for column in (first, *rest))
        if counted_times.kind_of(day) == "year":
            if self.in_quarters:
                parts = [pc.replace_substring_regex(parts[0], r"^(\d)$", r"Q\1")]
            return pc.binary_join_element_wise(day, *parts, "-")
        day = pc.replace_substring_regex(day, r"[ T]00:00:00(\.0*)?$", "")
        digits = 4 if (pc.max(pc.utf8_length(parts[0])).as_py() or 0) <= 4 else 6
        clock = pc.if_else(pc.utf8_is_digit(parts[0]), pc.utf8_lpad(parts[0], digits, "0"), parts[0])
        clock = pc.replace_substring_regex(clock, r"^(\d\d)(\d\d)(\d\d)?$", r"\1:\2:\3")
        return pc.utf8_trim(pc.binary_join_element_wise(day, clock, " "), " :")

    def read(self, batch: Batch) -> Ints:
        """(n,), with NEVER where a cell is no time."""
        local, lead = self._written(self.cells(batch), batch.rows)
        valid = (local >= _EARLIEST) & (local < _LATEST)
        local = np.where(valid, local, NEVER)
        zone = self.options.timezone
        if self._daily is None and valid.any():
            self._daily = self._are_dates(local[valid], lead[valid])
        if self._in_given_zone and zone:
            utc = _as_utc(local[valid], lead[valid])
            local[valid] = midnights.wall_times(utc, zone)
            lead[valid] = local[valid] - utc
        moments = valid & (local % DAY != 0) if self._daily else valid
        if self._daily and self.dates_rows and moments.any() and (zone or (lead[moments] != NEVER).any()):
            self._date_strays(local, valid, moments, batch.rows)
        zoned, naive = moments & (lead != NEVER), moments & (lead == NEVER)
        local[zoned] -= lead[zoned]
        if zone and naive.any():
            local[naive] -= self._leads_in(zone, local[naive], batch.rows[naive])
        self.lacks_zone |= not zone and bool(naive.any())
        return local

    def _are_dates(self, local: Ints, lead: Ints) -> bool:
        share, zone = midnights.midnight_share(local), self.options.timezone
        if share == 1.0 or not self.dates_rows:
            return share == 1.0
        utc = _as_utc(local, lead)
        is_shifted = midnights.runs_sunday_to_thursday(utc)
        # Without a zone, 15:00 is more likely Tokyo's close than its midnight in UTC. Only the weekdays tell.
        may_be_elsewhere = is_shifted or (lead != NEVER).all()
        if zone and may_be_elsewhere:
            there = midnights.midnight_share(midnights.wall_times(utc, zone))
            self._in_given_zone = there > max(share, midnights.MIN_SHARE)
        if self._in_given_zone or share > midnights.MIN_SHARE:
            return True
        if may_be_elsewhere and (likely := midnights.zone_of_midnights(utc)):
            self.notes.append(
                f"{'Warning: ' * is_shifted}{self.table.name}: the stamps, such as {to_iso(int(utc[0]))} UTC, are "
                f"midnights in {likely}{', and run from Sunday to Thursday' * is_shifted}. If they stand for local "
                f"dates, each is read a day early: set data.timezone={likely}, or the market's own zone."
            )
        return False

    def _date_strays(self, local: Ints, valid: Flags, moments: Flags, rows: Ints) -> None:
        """Changes `local` and `moments` in place."""
        written = local.copy()
        local[valid], moments[valid] = midnights.dated(local[valid])
        if (moved := np.flatnonzero(local != written)).size:
            self.notes.append(
                f"{self.table.name}: stamps off midnight among daily ones, which are read as local dates: "
                f"{moved.size:,}, from row {rows[moved[0]]} ({to_iso(int(local[moved[0]]))})."
            )

    def _written(self, cells: pa.Array, rows: Ints) -> _Written:
        if self._counted:
            times = counted_times.read(cells, self._counted)
            if self._counted == "epoch":
                return _in_zone(times, self.options.timezone or "UTC")
            return _Written(times, np.full(len(cells), NEVER))
        if is_text(cells):
            with suppress(pa.ArrowInvalid):
                cells = cells.cast(pa.timestamp("us"))
        if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
            zone = getattr(cells.type, "tz", None)
            times = cells.cast(pa.timestamp("us", zone), safe=False).cast(pa.int64()).fill_null(NEVER).to_numpy()
            return _in_zone(times, zone) if zone else _Written(times, np.full(len(cells), NEVER))
        return self._spelled(cells.cast(pa.string()), rows)

    def _spelled(self, cells: pa.Array, rows: Ints) -> _Written:
        parts = _split(cells)
        days = parts.field("day").dictionary_encode()
        texts = days.dictionary.to_pylist()
        self.spellings.update(texts)
        if self.order is None and possible_orders(texts)[0]:
            self.order = self._find_order()
        numbers = [read_day(text, self.order or "dmy") for text in texts]
        local = np.array([NEVER if day is None else day * DAY for day in numbers])[days.indices.to_numpy()]
        clock = _time_of_day(parts)
        local = np.where((local == NEVER) | (clock == NEVER), NEVER, local + clock)
        lead = np.full(local.size, NEVER)
        zones = parts.field("zone").dictionary_encode()
        for code, name in enumerate(zones.dictionary.to_pylist()):
            if name and (here := (zones.indices.to_numpy() == code) & (local != NEVER)).any():
                lead[here] = self._lead_of(name, local[here], rows[here])
        return _Written(local, lead)

    def _find_order(self) -> str:
        """Reads on until a date settles it."""
        first_rows: dict[str, int] = {}
        for batch in self.table.batches():
            for text, row in zip(_split(self.cells(batch)).field("day").to_pylist(), batch.rows.tolist(), strict=True):
                first_rows.setdefault(text, row)
            texts, orders = possible_orders(first_rows)
            if len(orders) < 2:
                break
        if orders == ["dmy", "mdy"] and all("." in text for text in texts):
            orders = ["dmy"]  # nobody writes the month first with points
        if len(orders) == 1:
            self.notes.append(f"{self.table.name}: dates are read {_ORDER_NAMES[orders[0]]}.")
            return orders[0]
        if orders:
            choices = " or ".join(f"{order} ({_ORDER_NAMES[order]})" for order in orders)
            cause = f"no date tells the day from the month in {shown(texts[0])}. Set data.date_order to {choices}."
            raise self.table.mistake(first_rows[texts[0]], cause)
        day, month = (next(text for text in texts if read_day(text, order) is None) for order in ("mdy", "dmy"))
        raise self.table.mistake(
            first_rows[day],
            f"{shown(day)} is not month first, and {shown(month)} in row {first_rows[month]} is not day first. "
            "Write all dates one way, or set data.date_order and data.skip_unreadable=true.",
        )

    def _lead_of(self, zone: str, local: Ints, rows: Ints) -> Ints | int:
        if match := _OFFSET.fullmatch(zone):
            return (int(match[2]) * HOUR + int(match[3] or 0) * MINUTE) * (-1 if match[1] == "-" else 1)
        if zone.upper() in _HOURS_AHEAD:
            return _HOURS_AHEAD[zone.upper()] * HOUR
        if zone == "ET" or ("/" in zone and zone in zoneinfo.available_timezones()):
            return self._leads_in("America/New_York" if zone == "ET" else zone, local, rows)
        if self.options.timezone and zone.isalpha():
            return NEVER
        cause = f"{shown(zone)} names no one time zone. Set data.timezone, for instance to America/Chicago."
        raise self.table.mistake(rows[0], cause)

    def _leads_in(self, zone: str, local: Ints, rows: Ints) -> Ints:
        """The hour that comes twice in autumn is told apart by the order of the rows."""
        stamps = pd.DatetimeIndex(local.astype("datetime64[us]"))
        summer, winter = (
            stamps.tz_localize(zone, ambiguous=np.full(local.size, dst), nonexistent="NaT").asi8
            for dst in (True, False)
        )
        if (skipped := summer == pd.NaT.value).any():
            cause = f"the clocks of {zone} skipped {to_iso(int(local[skipped][0]))}. Is data.timezone right?"
            raise self.table.mistake(rows[skipped][0], cause)
        twice = np.flatnonzero(summer != winter)
        for day in np.unique(local[twice] // DAY):
            here = twice[local[twice] // DAY == day][:: 1 if local[0] <= local[-1] else -1]
            turns = np.flatnonzero(np.diff(local[here]) < 0)
            if not turns.size and here.size == 2 and local[here[0]] == local[here[1]]:
                turns = np.zeros(1, np.int64)
            if turns.size != 1:
                cause = f"{to_iso(int(local[here[0]]))} came twice in {zone}. Write the times with offsets, or in UTC."
                raise self.table.mistake(rows[here[0]], cause)
            summer[here[turns[0] + 1 :]] = winter[here[turns[0] + 1 :]]
        return np.asarray(local - summer)


def _as_utc(local: Ints, lead: Ints) -> Ints:
    return local - np.where(lead == NEVER, 0, lead)


def _in_zone(times: Ints, zone: str) -> _Written:
    valid = (times >= _EARLIEST) & (times < _LATEST)
    utc = np.where(valid, times, 0)
    try:
        local = midnights.wall_times(utc, zone)
    except pa.ArrowInvalid:
        raise TickcastError(f"The time zone '{zone}' is not known here. Convert the times to UTC.") from None
    return _Written(np.where(valid, local, NEVER), local - utc)


def _split(cells: pa.Array) -> pa.StructArray:
    cells = cells.cast(pa.string()).fill_null("")
    for pattern, replacement in _COMPACT:
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return pc.extract_regex(pc.replace_substring_regex(cells, r"[\n\x{a0}\x{202f}]", " "), _PARTS.pattern)


def _time_of_day(parts: pa.StructArray) -> Ints:
    hour, minute, second = (
        pc.utf8_lpad(parts.field(name), 1, "0").cast(pa.int64()).to_numpy() for name in ("hour", "minute", "second")
    )
    fraction = pc.utf8_slice_codeunits(pc.utf8_rpad(parts.field("fraction"), 6, "0"), 0, 6).cast(pa.int64()).to_numpy()
    half = pc.ascii_lower(parts.field("half"))
    morning, afternoon = (pc.equal(half, letter).to_numpy(zero_copy_only=False) for letter in "ap")
    hour = np.where(morning | afternoon, hour % 12 + 12 * afternoon, hour)
    clock = hour * HOUR + minute * MINUTE + second * SECOND + fraction
    return np.where((clock <= DAY) & (minute < 60) & (second <= 60), clock, NEVER)
