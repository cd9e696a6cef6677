"""What another producer may send for a name, a number or a time. `what` says where it came from, for the message."""

from datetime import date
from decimal import Decimal
from typing import Any
from uuid import UUID

import msgpack

from tickcast.connectors.messages.inputs import WRONG_UNIT
from tickcast.connectors.messages.wire import RejectedError
from tickcast.engine.base.times import DAY, SECOND, to_time

_MICROSECONDS = {"d": Decimal(DAY), "s": Decimal(SECOND), "ms": Decimal(1000), "us": Decimal(1), "ns": Decimal("0.001")}
_FIRST, _END = to_time("1678-01-01"), to_time("2262-01-01")
_MAX_DIGITS = 100
_SIGNS = {"buy": 1, "b": 1, "long": 1, "sell": -1, "s": -1, "short": -1}


def as_text(given: Any, what: str) -> str:
    """A whole number, such as a security's id, is named by its digits."""
    try:
        if type(given) is bytes:
            return given.decode()
        if type(given) in (str, int, UUID):
            return str(given).encode().decode()  # a JSON escape can name half a character
    except ValueError:
        pass
    raise RejectedError("invalid", f"{what} must be text, and is {_shown(given)}.")


def as_number(given: Any, what: str) -> float:
    if _is_number(given):
        return float(given)
    raise RejectedError("invalid", f"{what} must be a number, and is {_shown(given)}.")


def as_sign(given: Any, what: str) -> int:
    if (sign := _SIGNS.get(as_text(given, what).lower())) is None:
        raise RejectedError("invalid", f"{what} must be buy, sell, long or short, and is {_shown(given)}.")
    return sign


def as_time(given: Any, what: str, unit: str | None) -> int:
    """Microseconds since 1970. No unit is guessed."""
    if unit and _is_number(given):
        rough = float(given) * float(_MICROSECONDS[unit])
        # Zero is what Protobuf gives for a field that was never set.
        if not _FIRST <= rough < _END or not rough or (abs(rough) < WRONG_UNIT and rough % DAY):
            raise RejectedError("bad_time", f"{what} is {_shown(given)}, which is no likely time in {unit}.")
        return int(Decimal(str(given)) * _MICROSECONDS[unit])
    time: int | None
    try:
        if isinstance(given, msgpack.Timestamp):
            time = int(given.to_unix_nano()) // 1000
        else:
            time = to_time(given) if isinstance(given, str | date) else None
    except (ValueError, OverflowError):
        time = None
    if time is None or not _FIRST <= time < _END:
        cure = "Set time_unit." if _is_number(given) else "It must be a number, or ISO 8601 from 1678 to 2261."
        raise RejectedError("bad_time", f"{what} is {_shown(given)}. {cure}")
    return time


def _is_number(given: Any) -> bool:
    if type(given) not in (float, int, Decimal, str) or (type(given) is str and len(given) > _MAX_DIGITS):
        return False
    try:
        float(given)
    except (ValueError, OverflowError):
        return False
    return True


def _shown(given: Any) -> str:
    return f"{given!a:.40}" if isinstance(given, str | float | int | None) else f"a {type(given).__name__}"
