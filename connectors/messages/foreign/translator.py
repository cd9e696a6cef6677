"""One topic's messages, as tickcast's own."""

from typing import Any

from tickcast.connectors.log import Record
from tickcast.connectors.messages.foreign.formats import Documents, is_framed
from tickcast.connectors.messages.foreign.scalars import as_number, as_sign, as_text, as_time
from tickcast.connectors.messages.foreign.settings import KEY, LITERAL, TIMESTAMP, DecodeSettings
from tickcast.connectors.messages.inputs import time_field, within_limits
from tickcast.connectors.messages.wire import Fields, RejectedError, pack
from tickcast.engine.positions import MEASURES

_ABSENT = object()


class Translator:
    """`timeout` bounds a request to the registry, in seconds."""

    def __init__(self, settings: DecodeSettings, timeout: float) -> None:
        self._settings, self._documents = settings, Documents(settings, timeout)

    def translate(self, record: Record) -> bytes:
        """Raises LogError if the registry is away. Else only RejectedError, whatever the bytes."""
        settings, document = self._settings, self._documents.read(within_limits(record.value))
        fields: Fields = {"time": self._time("time", record, document)}
        if settings.known_at and self._find("known_at", record, document, is_needed=False) is not None:
            fields["known_at"] = self._time("known_at", record, document)
        if settings.type == "observation":
            fields["series"] = as_text(self._find("series", record, document), "The series")
            fields["value"] = as_number(self._find("value", record, document), "The value")
        else:
            rows = self._find("rows", record, document) if settings.rows else [document]
            if not isinstance(rows, list):
                raise RejectedError("invalid", f"The rows, '{settings.rows}', must be a list.")
            fields["positions"] = [self._position(record, row) for row in rows]
            if settings.book:
                fields["book"] = as_text(self._find("book", record, document), "The book")
        return pack(settings.type, fields, "msgpack")

    def _time(self, key: str, record: Record, document: Any) -> int | str:
        unit = "ms" if getattr(self._settings, key) == TIMESTAMP else self._settings.time_unit
        return time_field(as_time(self._find(key, record, document), f"The {key}", unit))

    def _position(self, record: Record, row: Any) -> Fields:
        measure = next(one for one in MEASURES if getattr(self._settings, one))
        amount = as_number(self._find(measure, record, row), f"The {measure}")
        if self._settings.side:
            sign = as_sign(self._find("side", record, row), "The side")
            if amount < 0:
                raise RejectedError("invalid", f"The {measure} has both a side and a sign. Map only one.")
            amount *= sign
        position = {"series": as_text(self._find("series", record, row), "The series"), measure: amount}
        for key in ("currency", "group", "change", "multiplier"):
            if getattr(self._settings, key) and (given := self._find(key, record, row, is_needed=False)) is not None:
                position[key] = (as_number if key == "multiplier" else as_text)(given, f"The {key}")
        return position

    def _find(self, key: str, record: Record, document: Any, is_needed: bool = True) -> Any:
        """What the setting `key` points to. If it is not needed, None stands for one that is absent."""
        source: str = getattr(self._settings, key)
        if source.startswith(LITERAL):
            return source.removeprefix(LITERAL)
        if source == TIMESTAMP:
            found = record.timestamp if record.timestamp >= 0 else _ABSENT
        elif source.startswith(KEY):
            found = self._in_key(record.key, source.removeprefix(KEY).removeprefix("."))
        else:
            found = _follow(document, source.removeprefix("."))
        if found is not _ABSENT:
            return found
        if not is_needed:
            return None
        names = ", ".join(f"{name!s:.30}" for name in list(document)[:20]) if isinstance(document, dict) else "none"
        detail = f"The message has no '{source}', which is its {key}. Its fields are: {names}."
        raise RejectedError("invalid", detail.encode(errors="replace").decode())

    def _in_key(self, key: bytes | None, path: str) -> Any:
        if not key:
            return _ABSENT
        if path:
            return _follow(self._documents.read(key), path)
        return self._documents.read(key) if is_framed(key) else as_text(key, "The key")


def _follow(node: Any, path: str) -> Any:
    """A number indexes a list. A field whose own name holds dots is found first."""
    while not (isinstance(node, dict) and path in node):
        step, dot, path = path.partition(".")
        if isinstance(node, dict) and step in node:
            node = node[step]
        elif isinstance(node, list) and step.isdecimal() and int(step) < len(node):
            node = node[int(step)]
        else:
            return _ABSENT
        if not dot:
            return node
    return node[path]
