"""Rows as CSV text, with every bit of each number.

Printing floats is most of the work of writing a large table. orjson prints an array about nine times as fast as Arrow's
CSV writer does, and a kernel, which can run on another thread, then makes lines of its JSON.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson
import pandas as pd

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.times import DAY, SECOND
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel
from tickcast.replay.storage.rows import NO_TIME, Rows

_PRECISIONS: tuple[tuple[Any, int], ...] = (("D", DAY), ("s", SECOND), ("ms", 1000), ("us", 1))
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_MAX_FIGURES = 32_768  # in a piece, whose text then fits the processor's cache
_CLOSE, _NULL, _MINUS, _I, _F, _NEWLINE = b"]n-if\n"

Letters = np.ndarray[Any, np.dtype[np.uint8]]


class Piece(NamedTuple):
    """Some lines, all but put together.

    Row i opens with the texts numbered `heads[i]`, where text k is `letters[bounds[k] : bounds[k + 1]]`. `figures` is
    the JSON of `values`.
    """

    letters: Letters
    bounds: Ints
    heads: Ints
    figures: bytes
    values: Floats

    def text(self) -> memoryview:
        """It leaves the interpreter's lock to other threads."""
        longest = self.heads.shape[1] * int(np.diff(self.bounds).max())
        lines = np.empty(len(self.figures) + len(self.heads) * longest, np.uint8)
        size = _join(self.letters, self.bounds, self.heads, np.frombuffer(self.figures, np.uint8), self.values, lines)
        return lines[:size].data


def time_precision(times: Ints) -> int:
    """0 if every time is a midnight, 1 if a whole second, 2 if a whole millisecond, and otherwise 3."""
    known = times[times != NO_TIME]
    return next(place for place, (_, step) in enumerate(_PRECISIONS) if (known // step * step == known).all())


def iso_texts(times: Ints, precision: int) -> list[str]:
    texts = np.datetime_as_string(times.view("datetime64[us]"), _PRECISIONS[precision][0])
    return ["" if text == "NaT" else text for text in texts.tolist()]


def inert(text: str) -> str:
    """A spreadsheet would run text such as `=1+1`. A leading apostrophe keeps it text."""
    return "'" * text.startswith(_FORMULA_STARTS) + text


def cell(value: object) -> str:
    if not isinstance(value, str):
        return str(value)
    text = inert(value)
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',"\r\n') else text


def csv_pieces(rows: Rows, precisions: Sequence[int]) -> Iterator[Piece]:
    """Many rows share a label or a time, so each of those is printed once."""
    texts = ["".join(f"{cell(one)}," for one in label[:3]) for label in rows.labels]
    numbers = np.arange(len(texts)).repeat(np.diff(rows.bounds))
    columns = [numbers]
    for times, precision in zip(rows.times.T, precisions, strict=True):
        codes, distinct = pd.factorize(times)
        columns.append(codes + len(texts))
        texts += (f"{text}," for text in iso_texts(distinct, precision))
    if len(rows.layout.labels) > 3:
        columns.append(numbers + len(texts))
        texts += ("".join(f"{cell(one)}," for one in label[3:]) for label in rows.labels)
    encoded, heads = [text.encode(errors="replace") for text in texts], np.column_stack(columns)
    letters, bounds = np.frombuffer(b"".join(encoded), np.uint8), np.cumsum([0, *map(len, encoded)])
    step = max(_MAX_FIGURES // len(rows.names), 1)
    for first in range(0, len(rows), step):
        values = np.ascontiguousarray(rows.values[first : first + step])
        figures = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)
        yield Piece(letters, bounds, heads[first : first + step], figures, values)


@kernel
def _join(letters: Letters, bounds: Ints, heads: Ints, figures: Letters, values: Floats, lines: Letters) -> int:
    """Fills `lines`, and returns their length. `figures` is like `[[1.5,null],[2.0,3.0]]`, with `null` for NaN and
    for the infinities.
    """
    read, size = 2, 0
    for row in range(len(heads)):
        for place in range(heads.shape[1]):
            number = heads[row, place]
            size = _copy(letters, bounds[number], bounds[number + 1], lines, size)
        for column in range(values.shape[1]):
            value = values[row, column]
            if not math.isfinite(value):
                end = _find(figures, read, _NULL)
                size, read = _copy(figures, read, end, lines, size), end + 4
                lines[size] = _MINUS
                size += value < 0.0
                lines[size], lines[size + 1], lines[size + 2] = _I, _NULL, _F
                size += 3 * math.isinf(value)
        end = _find(figures, read, _CLOSE)
        size, read = _copy(figures, read, end, lines, size), end + 3
        lines[size] = _NEWLINE
        size += 1
    return size


@inlined
def _find(letters: Letters, start: int, wanted: int) -> int:
    while letters[np.uint64(start)] != wanted:
        start += 1
    return start


@inlined
def _copy(source: Letters, start: int, end: int, lines: Letters, size: int) -> int:
    """Returns the new size. Unsigned indices spare the check for a negative one, so that the loop vectorises."""
    for i in range(end - start):
        lines[np.uint64(size + i)] = source[np.uint64(start + i)]
    return size + end - start
