"""The rows of a `positions` or `trade` message."""

from typing import Any

from tickcast.connectors.messages.wire import Fields, RejectedError
from tickcast.engine.base.errors import suggestion
from tickcast.engine.positions import MEASURES, Position

_MAX_TEXT = 200
_OPTIONAL = ("currency", "multiplier", "group", "change")
ROW_KEYS = frozenset(("series", *MEASURES, *_OPTIONAL))


def decode_rows(fields: Fields) -> list[Position]:
    """From the list under `positions`. A trade of one row may give that row's keys in its place."""
    own = {key: value for key, value in fields.items() if key in ROW_KEYS}
    if own and "positions" in fields:
        raise RejectedError("invalid", "A trade gives either a list of positions or the keys of one, not both.")
    rows = [own] if own else fields["positions"]
    if type(rows) is not list or any(type(row) is not dict for row in rows):
        raise RejectedError("invalid", "The positions must be a list of maps.")
    return [_position(row) for row in rows]


def encode_row(row: Position) -> Fields:
    given = {key: value for key in _OPTIONAL if (value := getattr(row, key)) is not None}
    return {"series": row.series, row.measure: float(row.amount), **given}


def _position(row: Fields) -> Position:
    if not ROW_KEYS.issuperset(row):
        unknown = str(next(key for key in row if key not in ROW_KEYS))[:40]
        raise RejectedError("invalid", f"A position's key '{unknown}' is unknown. {suggestion(unknown, ROW_KEYS)}")
    measures = [measure for measure in MEASURES if row.get(measure) is not None]
    series, currency, group, change = (_text(row, key) for key in ("series", "currency", "group", "change"))
    if series is None or len(measures) != 1:
        raise RejectedError("invalid", f"A position needs a series, and exactly one of {', '.join(MEASURES)}.")
    multiplier = None if row.get("multiplier") is None else _number(row, "multiplier")
    return Position(series, _number(row, measures[0]), measures[0], currency, multiplier, group, change)


def _text(row: Fields, key: str) -> str | None:
    text: Any = row.get(key)
    if text is not None and (type(text) is not str or len(text) > _MAX_TEXT):
        raise RejectedError("invalid", f"A position's {key} must be text of at most {_MAX_TEXT} characters.")
    return text or None


def _number(row: Fields, key: str) -> float:
    if type(row[key]) not in (int, float):
        raise RejectedError("invalid", f"A position's {key} must be a number.")
    return float(row[key])
