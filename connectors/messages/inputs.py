"""Input messages to events, and back."""

import math
import sys
from collections.abc import Callable, Collection, Sequence
from typing import Annotated, Any, Literal

import msgpack
import msgspec
import numpy as np

from tickcast.connectors.messages.positions import ROW_KEYS, decode_rows, encode_row
from tickcast.connectors.messages.wire import MAX_INPUT, SMALL, VERSION, Fields, Format, RejectedError, pack, unpack
from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.base.times import DAY, to_iso, to_time
from tickcast.engine.densities.fitting import forecast_from_spec
from tickcast.engine.events import Data, Frame, Observation, OutsideForecast, Vintage
from tickcast.engine.positions import Positions
from tickcast.engine.spec import MAX_HORIZON

MAX_NAME = 200
_FIRST_TIME, _LAST_TIME = to_time("1678-01-01"), to_time("2262-01-01") - 1  # what a pandas table can hold
# Seconds or milliseconds, read as microseconds, fall within this span of 1970-01-01.
WRONG_UNIT = 100 * DAY
_NUMBER_TYPES = frozenset((float, int, type(None)))


def decode_event(raw: bytes | None, latest: int = _LAST_TIME) -> Data:
    """Raises RejectedError, and nothing else, whatever the bytes. A time after `latest` is refused."""
    return event_of(unpack(within_limits(raw)), latest)


def within_limits(raw: bytes | None) -> bytes:
    if raw is None:
        raise RejectedError("tombstone", "The message has no value.")
    if len(raw) > MAX_INPUT:
        raise RejectedError("too_large", f"The message has {len(raw):,} bytes, and the limit is {MAX_INPUT:,}.")
    return raw


def event_of(fields: Fields, latest: int = _LAST_TIME) -> Data:
    kind, series, time, value = fields.get("type"), fields.get("series"), fields.get("time"), fields.get("value")
    if (  # the usual message in one test, since the calls below cost as much as unpacking it
        kind == "observation"
        and len(fields) == 5
        and type(series) is str
        and type(time) is int
        and type(value) is float
        and 0 < len(series) <= MAX_NAME
        and WRONG_UNIT <= time <= latest <= _LAST_TIME
        and value - value == 0.0
    ):
        return Observation(series, time, value)
    if type(kind) is not str or kind not in _TYPES:
        raise RejectedError("invalid", f"A message's type must be one of {', '.join(_TYPES)}.")
    build, keys = _TYPES[kind]
    if not keys.issuperset(fields):  # a misspelt known_at must not pass for an absent one
        unknown = str(next(key for key in fields if key not in keys))[:40]
        raise RejectedError("invalid", f"The key '{unknown}' is unknown. {suggestion(unknown, keys)}")
    try:
        return build(fields, latest)
    except KeyError as error:
        raise RejectedError("invalid", f"The message lacks the key {error}.") from None
    except OverflowError:
        raise RejectedError("not_finite", "A number is too large for a 64-bit float.") from None


class _Usual(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """The usual message: an observation without `known_at`, at a time in microseconds."""

    v: Annotated[int, msgspec.Meta(ge=VERSION, le=VERSION)]
    type: Literal["observation"]
    series: Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_NAME)]
    time: Annotated[int, msgspec.Meta(ge=WRONG_UNIT, le=_LAST_TIME)]
    value: Annotated[float, msgspec.Meta(ge=-sys.float_info.max, le=sys.float_info.max)]


_FROM_MSGPACK, _FROM_JSON = msgspec.msgpack.Decoder(_Usual).decode, msgspec.json.Decoder(_Usual).decode


def decode_observations(raws: Sequence[Any], latest: int = _LAST_TIME) -> list[Observation] | None:
    """Many messages at once, if all are the usual one in one format. If not, None: use `decode_event` on each."""
    try:
        if max(map(len, raws)) > SMALL:
            return None
        usual = list(map(_FROM_JSON if raws[0].startswith(b"{") else _FROM_MSGPACK, raws))
    except (msgspec.DecodeError, ValueError, TypeError, RecursionError):
        return None
    events = [Observation(one.series, one.time, one.value) for one in usual if one.time <= latest]
    return events if len(events) == len(raws) else None


def _observation(fields: Fields, latest: int) -> Observation:
    value = fields["value"]
    if type(value) is not float and type(value) is not int:
        raise RejectedError("invalid", "An observation's value must be a number.")
    if not math.isfinite(value):
        raise RejectedError("not_finite", f"The value is {value}. Send nothing for a value that is missing.")
    return Observation(_name(fields["series"]), _time(fields["time"], latest), value, _known_at(fields, latest))


def _frame(fields: Fields, latest: int) -> Frame:
    values = fields["values"]
    if type(values) is not dict or not values:
        raise RejectedError("invalid", "A frame's values must be a map from series to numbers, and not empty.")
    series = tuple(map(_name, values))
    return Frame(series, _time(fields["time"], latest), _numbers(values.values()), _known_at(fields, latest))


def _vintage(fields: Fields, latest: int) -> Vintage:
    given, values = fields["times"], fields["values"]
    if type(given) is not list or type(values) is not list or not 0 < len(given) == len(values):
        raise RejectedError("invalid", "A vintage's times and values must be lists of one length, and not empty.")
    times = np.array([_time(time, latest) for time in given], np.int64)
    if not (np.diff(times) > 0).all():
        raise RejectedError("invalid", "A vintage's times must rise.")
    return Vintage(_name(fields["series"]), times, _numbers(values), _time(fields["known_at"], latest))


def _outside_forecast(fields: Fields, latest: int) -> OutsideForecast:
    expert, series, horizon = _name(fields["expert"]), _name(fields["series"]), fields["horizon"]
    time, known_at = _time(fields["time"], latest), _known_at(fields, latest)
    if type(horizon) is not int or not -1 <= horizon <= MAX_HORIZON:
        raise RejectedError("invalid", f"A horizon must be a whole number from -1 to {MAX_HORIZON}.")
    if type(spec := fields["density"]) is not dict:
        raise RejectedError("invalid", "A density must be a map.")
    try:
        return OutsideForecast(expert, series, time, horizon, forecast_from_spec(spec), known_at)
    except TickcastError as error:
        raise RejectedError("invalid", str(error)[:300]) from None
    except (ArithmeticError, LookupError, TypeError, ValueError):
        raise RejectedError("invalid", "No density can be made from these numbers.") from None


def _positions(fields: Fields, latest: int) -> Positions:
    book, is_sole = "" if fields.get("book") is None else _name(fields["book"]), fields.get("sole", False)
    if type(is_sole) is not bool:
        raise RejectedError("invalid", "The key 'sole' must be true or false.")
    rows, time, known_at = decode_rows(fields), _time(fields["time"], latest), _known_at(fields, latest)
    try:
        return Positions(rows, time, book, is_trade=fields["type"] == "trade", known_at=known_at, is_sole=is_sole)
    except TickcastError as error:
        raise RejectedError("invalid", str(error)) from None


def _keys(*own: str) -> frozenset[str]:
    return frozenset(("v", "type", "known_at", *own))


_TYPES: dict[str, tuple[Callable[[Fields, int], Data], frozenset[str]]] = {
    "observation": (_observation, _keys("series", "time", "value")),
    "frame": (_frame, _keys("time", "values")),
    "vintage": (_vintage, _keys("series", "times", "values")),
    "density": (_outside_forecast, _keys("expert", "series", "time", "horizon", "density")),
    "positions": (_positions, _keys("time", "book", "sole", "positions")),
    "trade": (_positions, _keys("time", "book", "sole", "positions", *ROW_KEYS)),
}


def _name(name: Any) -> str:
    if type(name) is not str or not 0 < len(name) <= MAX_NAME:
        raise RejectedError("invalid", f"A name must be text of 1 to {MAX_NAME} characters.")
    return name


def _numbers(values: Collection[Any]) -> Floats:
    """A null becomes NaN: no value."""
    if not _NUMBER_TYPES.issuperset(map(type, values)):
        raise RejectedError("invalid", "Values must be numbers or null.")
    numbers = np.array(list(values), float)
    if np.isnan(numbers).all():
        raise RejectedError("not_finite", "Every value is NaN or null.")
    return numbers


def _known_at(fields: Fields, latest: int) -> int | None:
    given = fields.get("known_at")
    return None if given is None else _time(given, latest)


def _time(given: Any, latest: int) -> int:
    if type(given) is not int:
        time = _spelt_time(given)
    elif -WRONG_UNIT < given < WRONG_UNIT and given % DAY:
        raise RejectedError("bad_time", f"The time {given} looks like seconds or milliseconds. Send microseconds.")
    else:
        time = given
    if not _FIRST_TIME <= time <= _LAST_TIME:
        hint = " Send microseconds, not nanoseconds." if type(given) is int else ""
        raise RejectedError("bad_time", f"A time must lie in the years 1678 to 2261.{hint}")
    if time > latest:
        raise RejectedError("bad_time", f"The time {to_iso(time)} is further in the future than live.future allows.")
    return time


def _spelt_time(given: Any) -> int:
    if isinstance(given, msgpack.Timestamp):
        return int(given.to_unix_nano()) // 1000
    if type(given) is str and len(given) < 40:
        try:
            return to_time(given)
        except TickcastError as error:
            raise RejectedError("bad_time", str(error)) from None
    raise RejectedError("bad_time", "A time must be ISO 8601 text, or whole microseconds since 1970.")


def encode_event(event: Data, wire_format: Format = "msgpack") -> bytes:
    """What `decode_event` reads back to the bit. A frame's NaNs are left out."""
    known_at = {} if event.known_at is None else {"known_at": time_field(event.known_at)}
    if isinstance(event, Vintage):
        values = [None if math.isnan(value) else value for value in event.values.tolist()]
        times = [time_field(time) for time in event.times.tolist()]
        return pack("vintage", {"series": event.series, "times": times, "values": values, **known_at}, wire_format)
    when = {"time": time_field(event.time), **known_at}
    if isinstance(event, Observation):
        return pack("observation", {"series": event.series, "value": event.value, **when}, wire_format)
    if isinstance(event, Frame):
        pairs = zip(event.series, event.values.tolist(), strict=True)
        present = {name: value for name, value in pairs if not math.isnan(value)}
        return pack("frame", {**when, "values": present}, wire_format)
    if isinstance(event, Positions):
        names = ({"book": event.book} if event.book else {}) | ({"sole": True} if event.is_sole else {})
        rows = {"positions": list(map(encode_row, event.rows))}
        return pack("trade" if event.is_trade else "positions", {**names, **when, **rows}, wire_format)
    source = {"expert": event.expert, "series": event.series, "horizon": event.horizon}
    spec = {"point": event.density} if isinstance(event.density, float) else event.density.to_dict()
    return pack("density", {**source, **when, "density": spec}, wire_format)


def time_field(time: int) -> int | str:
    return to_iso(time) if abs(time) < WRONG_UNIT else int(time)
