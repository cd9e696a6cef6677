"""A message's bytes: one msgpack map or JSON object, with the schema's version under `v`."""

import json
from typing import Any, Literal, TypeAlias

import msgpack

from tickcast.engine.base.errors import TickcastError

VERSION = 1
MAX_INPUT = 1_000_000  # bytes: just under what a broker takes by default

CAUSES = (
    "tombstone",
    "too_large",
    "schema_registry",
    "malformed",
    "version",
    "invalid",
    "not_finite",
    "bad_time",
    "time_jump",
    "too_late",
    "skipped",
    "gap",
)

Format: TypeAlias = Literal["msgpack", "json"]
Fields: TypeAlias = dict[str, Any]

_JSON_STARTS = frozenset(b"{ \t\r\n\xef")  # no msgpack map starts so; the last begins a byte order mark
SMALL = 1024  # bytes; a message of no more cannot make the unpacker allocate much


class RejectedError(TickcastError):
    """A message that cannot be used. `cause` is one of CAUSES."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


def pack(kind: str, fields: Fields, wire_format: Format) -> bytes:
    message = {"v": VERSION, "type": kind, **fields}
    if wire_format == "json":
        return json.dumps(message, separators=(",", ":")).encode()
    packed: bytes = msgpack.packb(message)
    return packed


def unpack(raw: bytes) -> Fields:
    """Tells the two formats apart by the first byte."""
    try:
        if raw[0] in _JSON_STARTS:
            fields = _from_json(raw)
        else:
            if len(raw) > SMALL:
                check_lengths(raw)
            fields = msgpack.unpackb(raw)
    except (ValueError, IndexError, RecursionError, msgpack.UnpackException) as error:
        raise _unreadable(raw, error) from None
    if type(fields) is not dict:
        raise RejectedError("malformed", "A message must be a msgpack map or a JSON object.")
    if fields.get("v") != VERSION:
        raise RejectedError("version", f"A message must say v = {VERSION}, the schema version that this release reads.")
    return fields


def _from_json(raw: bytes) -> Any:
    fields = json.loads(raw.decode("utf-8-sig"))
    if b"\\u" in raw:  # an escape can name half a character, which no snapshot could hold
        json.dumps(fields, ensure_ascii=False).encode()
    return fields


def check_lengths(raw: bytes) -> None:
    """Walks the bytes and builds nothing, since a list's header alone makes `unpackb` allocate for its whole length."""
    walker = msgpack.Unpacker()
    walker.feed(raw)
    walker.skip()


def _unreadable(raw: bytes, error: Exception) -> RejectedError:
    if isinstance(error, RecursionError | msgpack.StackError):
        return RejectedError("malformed", "The message is nested too deeply.")
    if len(raw) > 5 and raw[0] == 0:
        return RejectedError(
            "schema_registry", "The message starts with a Schema Registry prefix. Map its topic in [live.decode]."
        )
    return RejectedError("malformed", "The message is neither valid msgpack nor valid JSON.")
