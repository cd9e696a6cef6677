"""A message's bytes to maps, lists and scalars."""

import functools
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import msgpack

from tickcast.connectors.log import LogError
from tickcast.connectors.messages.foreign.registry import Registry, Schema
from tickcast.connectors.messages.foreign.settings import DecodeSettings
from tickcast.connectors.messages.wire import RejectedError, check_lengths
from tickcast.engine.base.errors import TickcastError

Read: TypeAlias = Callable[[bytes], Any]

_PREFIX = 5  # bytes of Confluent's framing: a zero, and the schema's id
_MAX_ID = 2**31 - 1
_MAX_SCHEMAS = 1000


def is_framed(raw: bytes) -> bool:
    return len(raw) >= _PREFIX and raw[0] == 0


class Documents:
    """Raises TickcastError if the settings cannot work."""

    def __init__(self, settings: DecodeSettings, timeout: float) -> None:
        self._format = settings.format
        self._read: Read
        if settings.format in ("json", "msgpack"):
            self._read = _from_json if settings.format == "json" else _from_msgpack
            return
        try:
            self._build, of_file = _avro() if settings.format == "avro" else _protobuf(settings.message)
        except ImportError:
            raise TickcastError(f"Reading {self._format} needs an extra: pip install 'tickcast[schemas]'.") from None
        if settings.registry:
            self._registry, self._read = Registry(settings.registry, timeout), self._from_registry
            self._reader_for = functools.lru_cache(_MAX_SCHEMAS)(self._fetch)
            return
        try:
            self._read = of_file(Path(str(settings.schema_file)).read_bytes())
        except Exception as error:
            raise TickcastError(f"The schema_file {settings.schema_file} cannot be used: {_brief(error)}.") from None

    def read(self, raw: bytes) -> Any:
        """Raises LogError if the registry is away. Else only RejectedError, whatever the bytes."""
        try:
            return self._read(raw)
        except (RejectedError, LogError):
            raise
        except Exception as error:  # each library has its own kinds
            raise RejectedError("malformed", f"The message is not valid {self._format}: {_brief(error)}.") from None

    def _from_registry(self, raw: bytes) -> Any:
        if not is_framed(raw) or (number := int.from_bytes(raw[1:_PREFIX])) > _MAX_ID:
            raise RejectedError("schema_registry", "The message does not start with a Schema Registry prefix.")
        if isinstance(read := self._reader_for(number), str):
            raise RejectedError("schema_registry", f"Schema {number} cannot be used: {read}.")
        return read(raw[_PREFIX:])

    def _fetch(self, number: int) -> Read | str:
        """The reader, or why there can be none. An unknown id raises, so it is asked for again."""
        schemas = self._registry.schemas(number, self._format)
        try:
            return self._build(schemas)
        except Exception as error:
            return _brief(error)


_Builders: TypeAlias = tuple[Callable[[Sequence[Schema]], Read], Callable[[bytes], Read]]


def _avro() -> _Builders:
    from tickcast.connectors.messages.foreign.avro import AvroReader

    return lambda schemas: AvroReader(schemas).read, lambda content: AvroReader([Schema("", content.decode())]).read


def _protobuf(message: str | None) -> _Builders:
    from tickcast.connectors.messages.foreign.protobuf import ProtobufReader

    return (
        lambda schemas: ProtobufReader.of_schemas(schemas).read,
        lambda content: ProtobufReader.of_descriptor_set(content, message).read,
    )


def _from_json(raw: bytes) -> Any:
    return json.loads(raw[_PREFIX * is_framed(raw) :].decode("utf-8-sig"))


def _from_msgpack(raw: bytes) -> Any:
    check_lengths(raw)
    return msgpack.unpackb(raw, strict_map_key=False)


def _brief(error: Exception) -> str:
    return str(error)[:120].encode(errors="replace").decode().rstrip(".") or type(error).__name__
