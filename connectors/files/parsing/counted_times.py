"""Times that are written as plain numbers: years, 202401, 20240102, spreadsheet serials and epochs in any unit."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tickcast.connectors.files.parsing.days import FIRST_YEAR, LAST_YEAR, read_day
from tickcast.connectors.files.table import Flags, is_text
from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.times import DAY, NEVER, SECOND

NUMBER = re.compile(r"-?\d+(?:[.,]\d*)?(?:[eE][+-]?\d+)?")
_MONTH = r"(?:1[6-9]|2[01])\d\d(?:0[1-9]|1[0-2])"
_DAY = _MONTH + r"(?:0[1-9]|[12]\d|3[01])"
_WITH_CLOCK = re.compile(_DAY + r"(?:[01]\d|2[0-3])(?:[0-5]\d){1,2}")
_SERIAL_OF_1970 = 25_569
_SERIALS = (LAST_YEAR + 1, 80_000)  # 1906 to 2119
_RECENT_SECONDS = (3e8, 4.2e9)  # 1979 to 2103
_SAMPLE = 20


def kind_of_number(text: str) -> str | None:
    """`year`, `month`, `day`, `serial` or `epoch`; `spelled` for 202401020930, which reads as text."""
    if not NUMBER.fullmatch(text):
        return None
    whole, number = text.removesuffix(".0"), float(text.replace(",", "."))
    if whole.isdigit() and FIRST_YEAR <= number <= LAST_YEAR:
        return "year"
    for kind, pattern in (("month", _MONTH), ("day", _DAY), ("spelled", _WITH_CLOCK)):
        if re.fullmatch(pattern, whole):
            return kind
    if _SERIALS[0] <= number < _SERIALS[1]:
        return "serial"
    return "epoch" if 1e8 <= abs(number) < 5e18 else None


def kind_of(cells: pa.Array) -> str | None:
    """How a column counts time, or None if it does not."""
    if not (is_text(cells) or pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)):
        return None
    texts = [text for cell in cells[:_SAMPLE].to_pylist() if cell is not None and (text := str(cell).strip())]
    if not texts:
        return None
    kinds = Counter(map(kind_of_number, texts))
    kind = "epoch" if kinds["epoch"] and kinds["spelled"] else kinds.most_common(1)[0][0]
    return None if kind == "spelled" else kind


def read(cells: pa.Array, kind: str) -> Ints:
    """(n,) microseconds, with NEVER where a cell is not of this kind."""
    if is_text(cells):
        cells = pc.if_else(pc.match_substring_regex(cells, f"^{NUMBER.pattern}$"), cells, None)
        cells = pc.replace_substring(cells, ",", ".")
    numbers = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    valid = abs(numbers) < 5e18
    numbers = np.where(valid, numbers, 0.0)
    if kind == "epoch":
        times = _epochs(cells, numbers, valid)
    elif kind == "serial":
        valid &= (numbers >= _SERIALS[0]) & (numbers < _SERIALS[1])
        times = _serials(np.where(valid, numbers, 0.0))
    else:
        distinct, places = np.unique(numbers, return_inverse=True)
        padding = {"year": "0101", "month": "01", "day": ""}[kind]
        texts = [f"{number:.0f}{padding}" if number.is_integer() else "" for number in distinct.tolist()]
        days = [read_day(text, "ymd") if len(text) == 8 else None for text in texts]
        times = np.array([NEVER if day is None else day * DAY for day in days])[places]
    return np.where(valid, times, NEVER)


def _serials(days: Floats) -> Ints:
    """A serial is written with few decimals, so one within a twentieth of a second of a whole second is that second."""
    seconds = (days - _SERIAL_OF_1970) * (DAY // SECOND)
    seconds = np.where(abs(seconds - seconds.round()) < 0.05, seconds.round(), seconds)
    return (seconds * 1000).round().astype(np.int64) * 1000


def _epochs(cells: pa.Array, numbers: Floats, valid: Flags) -> Ints:
    """The size tells the unit: cell by cell if all are recent, as feeds have changed unit, or else by the largest."""
    thousands = np.searchsorted([1e11, 1e14, 1e17], abs(numbers))
    seconds = numbers[valid] / 1000.0 ** thousands[valid]
    if not ((seconds > _RECENT_SECONDS[0]) & (seconds < _RECENT_SECONDS[1])).all():
        thousands[:] = thousands.max()
    times: Ints = (numbers * 1000.0 ** (2 - thousands)).round().astype(np.int64)
    if (thousands == 3).any():  # a double has too few digits for nanoseconds
        try:
            times = np.where(thousands == 3, cells.cast(pa.int64()).fill_null(0).to_numpy() // 1000, times)
        except pa.ArrowInvalid:
            return times
    return times
