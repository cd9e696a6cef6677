"""Columns of numbers as people write them. Each is rewritten as a plain decimal, so it parses to the nearest double."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.table import Batch, Flags, Table, is_text, shown
from tickcast.engine.base.arrays import Floats

_MISSING = (
    r"(?i)^(?:[-.:?_*\x{2013}\x{2014}\x{2026}]*|-?nan|nat|null|none|nil|missing|<na>|\\N|#.*|"
    r"\(?(?:n[./]?[adcmv]|k\.?a|s/?d)\.?\)?)$"
)
_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₿¢]|USD|EUR|GB[PXp]|CHF|JPY|CAD|AUD|NZD|CNY|HKD|SGD|SEK|NOK|DKK|PLN|CZK|HUF|INR|BRL|MXN|"
    r"ZAR|kr\.?|zł|Kč|Fr\.)"
)
_REWRITES = (
    (r"^=?\"(.*)\"$|^'", r"\1"),
    (r"[\x{2212}\x{2013}]", "-"),
    (rf"^([-+(]?) ?{_CURRENCY} ?| ?{_CURRENCY}(\)?)$", r"\1\2"),
    (r" ?%(\)?)$", r"\1"),
    (r"^\((.*)\)$|^(.*\d)-$", r"-\1\2"),
    (r"^\+|^(-) ", r"\1"),
    (r"(\d) ?[kK]$", r"\1e3"),
    (r"(\d) ?(?:M|MM|mn|Mio\.?|Mln)$", r"\1e6"),
    (r"(\d) ?(?:B|[bB]n|Mrd\.?|Mld|Md)$", r"\1e9"),
    (r"(\d) ?T$", r"\1e12"),
)
_GROUPS = r" '\x{2019}"
_VALID = {  # by decimal mark; digits group in threes, or in India in twos before the last three
    mark: rf"^-?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}]\d\d)*(?:[{other}{_GROUPS}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
    r"(?:[eE][-+]?\d+)?$"
    for mark, other in (".,", ",.")
}
_LOOKS_NUMERIC = re.compile(
    rf"[-+(\u2212 ]*{_CURRENCY}?[-+ ]*[.,]?\d(?:[\d.,'\u2019\s]*\d)?(?:[eE][-+]?\d+)?"
    rf"(?:\.|\s?(?:[%kKMBT-]|Mio\.?|Mrd\.?|[mb]n|{_CURRENCY})?\)?)"
)
_SURVEY_ROWS = 100


def looks_numeric(text: str) -> bool:
    """A loose test, for finding where a table starts."""
    return len(text) < 60 and bool(_LOOKS_NUMERIC.fullmatch(text))


class NumberReader:
    """Reads some `columns` of a table. A column whose own cells leave its decimal mark open follows the others."""

    def __init__(self, table: Table, columns: Sequence[int], options: ReadOptions, notes: list[str]) -> None:
        self.table, self.columns = table, columns
        self._missing_texts = pa.array([one for one in options.missing if isinstance(one, str)], pa.string())
        self._missing_numbers = [one for one in options.missing if not isinstance(one, str)]
        self._commas = np.full(len(columns), options.decimal == ",")
        if options.decimal is None:
            self._commas = self._find_commas()
            if self._commas.any():
                notes.append(f"{table.name}: numbers are read with a decimal comma.")

    def read(self, batch: Batch) -> tuple[Floats, Flags]:
        """(n, columns) each: the values, NaN where there is none; and where a cell is neither number nor missing."""
        values = np.empty((len(self.columns), batch.rows.size))
        unreadable = np.zeros(values.shape, bool)
        columns = [batch.columns[index] for index in self.columns]
        texts = np.array([is_text(column) for column in columns], bool)
        for place in np.flatnonzero(~texts):
            values[place] = columns[place].cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        for mark, places in ((".", texts & ~self._commas), (",", texts & self._commas)):
            if places.any():
                cells = pa.concat_arrays([columns[place] for place in np.flatnonzero(places)])
                values[places], unreadable[places] = (one.reshape(places.sum(), -1) for one in self._parse(cells, mark))
        if self._missing_numbers:
            values[np.isin(values, self._missing_numbers)] = np.nan
        return values.T, unreadable.T

    def _parse(self, cells: pa.Array, mark: str) -> tuple[Floats, Flags]:
        absent = pc.equal(cells, "")
        if len(self._missing_texts):
            absent = pc.or_(absent, pc.is_in(pc.utf8_trim_whitespace(cells), self._missing_texts))
        cells = pc.if_else(absent, None, cells)
        if mark == ".":
            with suppress(pa.ArrowInvalid):
                return _doubles(cells), np.zeros(len(cells), bool)
        # Most cells need no rewriting, even in a file where some do.
        plain = pc.match_substring_regex(cells, rf"^-?\d+(?:[{mark}]\d+)?$").fill_null(True)
        values = _doubles(pc.replace_substring(pc.if_else(plain, cells, None), ",", ".")).copy()
        unreadable = np.zeros(len(cells), bool)
        if (odd := ~_flags(plain)).any():
            distinct = cells.filter(odd).dictionary_encode()
            found, failed = _parse_odd(distinct.dictionary, mark)
            values[odd], unreadable[odd] = found[distinct.indices], failed[distinct.indices]
        return values, unreadable

    def _samples(self) -> Iterator[Batch]:
        first = self.table.first
        if first.rows.size > _SURVEY_ROWS:
            yield Batch([column[:_SURVEY_ROWS] for column in first.columns], first.rows[:_SURVEY_ROWS])
        yield from self.table.batches()

    def _find_commas(self) -> Flags:
        """(columns,): reads on until some cell can be read only one way."""
        points, commas = np.zeros((2, len(self.columns)), np.int64)
        places = [place for place, index in enumerate(self.columns) if is_text(self.table.first.columns[index])]
        doubt = None
        for batch in self._samples() if places else ():
            cells = pa.concat_arrays([batch.columns[self.columns[place]].cast(pa.string()) for place in places])
            cells = cells.fill_null("")
            if self.table.separator != ";" and not pc.any(pc.match_substring(cells, ",")).as_py():
                if pc.any(pc.match_substring(cells, ".")).as_py():
                    return np.zeros(len(self.columns), bool)
                continue
            cells = _rewritten(cells)
            by_point, by_comma = (_matches(cells, _VALID[mark]).reshape(len(places), -1) for mark in ".,")
            points[places], commas[places] = (by_point & ~by_comma).sum(axis=1), (by_comma & ~by_point).sum(axis=1)
            if points.any() or commas.any():
                return np.where(points == commas, commas.sum() > points.sum(), commas > points)
            if (
                doubt is None
                and (either := np.argwhere(by_point & _matches(cells, "[.,]").reshape(by_point.shape))).size
            ):
                place, row = either[0]
                doubt = batch.rows[row], batch.cell(row, self.columns[places[place]])
        if doubt:
            raise self.table.mistake(
                doubt[0],
                f"no number tells whether the mark in {shown(doubt[1])} is a decimal mark or one between thousands. "
                "Set data.decimal to the file's decimal mark: '.' or ','.",
            )
        return np.zeros(len(self.columns), bool)


def _parse_odd(cells: pa.Array, mark: str) -> tuple[Floats, Flags]:
    missing = _matches(pc.utf8_trim_whitespace(cells), _MISSING)
    cells = _rewritten(cells)
    missing |= _matches(cells, _MISSING) & ~_matches(cells, r"\d")
    valid = _matches(cells, _VALID[mark]) | _matches(cells, r"(?i)^-?inf(inity)?$")
    cells = pc.replace_substring_regex(pc.if_else(valid, cells, None), rf"[{_GROUPS}{',' if mark == '.' else '.'}]", "")
    return _doubles(pc.replace_substring(cells, ",", ".")), ~(valid | missing)


def _rewritten(cells: pa.Array) -> pa.Array:
    cells = pc.utf8_trim_whitespace(pc.utf8_normalize(cells, "NFKC"))
    for pattern, replacement in _REWRITES:
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return cells


def _matches(cells: pa.Array, pattern: str) -> Flags:
    return _flags(pc.match_substring_regex(cells, pattern))


def _flags(flags: pa.Array) -> Flags:
    return np.array(flags.to_numpy(zero_copy_only=False), bool)


def _doubles(cells: pa.Array) -> Floats:
    return np.asarray(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))
