"""Rows as CSV text, with every bit of each number.

Printing floats is most of the work of a large replay. orjson prints an array about nine times as fast as Arrow's CSV
writer does, so its JSON is turned into a template for the lines, which Python's `%` fills with the labels and times.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import orjson
import pandas as pd

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.times import DAY, SECOND
from tickcast.replay.storage.rows import NO_TIME, Rows

_PRECISIONS: tuple[tuple[Any, int], ...] = (("D", DAY), ("s", SECOND), ("ms", 1000), ("us", 1))
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NOT_FINITE = np.array([b"", b"inf", b"-inf"], object)

Texts = np.ndarray[Any, np.dtype[np.object_]]  # of bytes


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


def csv_lines(rows: Rows, precisions: Sequence[int], max_lines: int = 8192) -> Iterator[bytearray]:
    """The text of the rows, in pieces of at most `max_lines` lines, which fit the processor's cache."""
    counts = np.diff(rows.bounds)
    heads = _texts(["".join(f"{cell(one)}," for one in label[:3]) for label in rows.labels]).repeat(counts)
    heads += _time_cells(rows.times, precisions)
    if len(rows.layout.labels) > 3:
        heads += _texts(["".join(f"{cell(one)}," for one in label[3:]) for label in rows.labels]).repeat(counts)
    for first in range(0, len(rows), max_lines):
        yield _lines(heads[first : first + max_lines], rows.values[first : first + max_lines])


def _texts(texts: list[str]) -> Texts:
    return np.array([text.encode(errors="replace") for text in texts], object)


def _time_cells(times: Ints, precisions: Sequence[int]) -> Texts:
    """Many rows share their times, so each combination is printed once."""
    keys = np.zeros(len(times), np.int64)
    for column in times.T:
        codes, distinct = pd.factorize(column)
        keys = keys * len(distinct) + codes
    codes, distinct = pd.factorize(keys)
    examples = np.empty(len(distinct), np.int64)
    examples[codes] = np.arange(len(codes))
    columns = [iso_texts(column[examples], precision) for column, precision in zip(times.T, precisions, strict=True)]
    cells: Texts = _texts([",".join(own) + "," for own in zip(*columns, strict=True)])[codes]
    return cells


def _lines(heads: Texts, values: Floats) -> bytearray:
    """`[[1.5,null],[2.0,3.0]]` becomes `%b1.5,%00b\\n%b2.0,3.0\\n`: each mark is as long as what it replaces."""
    text = bytearray(orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY))
    letters = np.frombuffer(text, np.uint8)
    _overwrite(letters, np.flatnonzero(letters == ord("]"))[:-2], b"\n%b")
    if not (finite := np.isfinite(values)).all():
        _overwrite(letters, np.flatnonzero(letters == ord("n")), b"%00b")
        odd = values[~finite]
        heads = np.insert(heads, np.nonzero(~finite)[0] + 1, _NOT_FINITE[(odd > 0) + 2 * (odd < 0)])
    del letters  # a view would stop the text from getting shorter
    text[:2], text[-2:] = b"%b", b"\n"
    return text % tuple(heads.tolist())


def _overwrite(letters: np.ndarray[Any, Any], starts: Ints, mark: bytes) -> None:
    for place, letter in enumerate(mark):
        letters[starts + place] = letter
