"""Avro, through fastavro."""

import io
import json
from collections.abc import Sequence
from typing import Any

import fastavro

from tickcast.connectors.messages.foreign.registry import Schema

_MAX_FIELD = 2**15  # bytes, where a schema has decimals: reading one takes the square of its length


class _ShortFields(io.BytesIO):
    def read(self, size: int | None = -1) -> bytes:
        if size is not None and size > _MAX_FIELD:
            raise ValueError(f"a field is over {_MAX_FIELD:,} bytes")
        return super().read(size)


class AvroReader:
    def __init__(self, schemas: Sequence[Schema]) -> None:
        self._named: dict[str, Any] = {}
        for one in schemas:
            self._schema = fastavro.parse_schema(json.loads(one.text), self._named)
        self._takes_bytes(self._schema, ())
        self._stream = _ShortFields if any('"decimal"' in one.text for one in schemas) else io.BytesIO

    def read(self, raw: bytes) -> Any:
        stream = self._stream(raw)
        document = fastavro.schemaless_reader(stream, self._schema)
        if stream.tell() != len(raw):
            raise ValueError("bytes are left over, so it has another schema")
        return document

    def _takes_bytes(self, schema: Any, within: tuple[str, ...]) -> bool:
        """Refuses the schemas under which a few bytes could overflow the stack, or ask for an endless list."""
        if isinstance(schema, list):
            for branch in schema:
                self._takes_bytes(branch, within)
            return True
        if isinstance(schema, str):
            return self._takes_bytes(self._named[schema], within) if schema in self._named else schema != "null"
        kind = schema["type"]
        if kind in ("record", "error"):
            if schema["name"] in within:
                raise ValueError(f"the record {schema['name']} holds itself")
            return sum(self._takes_bytes(one["type"], (*within, schema["name"])) for one in schema["fields"]) > 0
        if kind == "array" and not self._takes_bytes(schema["items"], within):
            raise ValueError("it has a list of items that take no bytes")
        if kind == "map":
            self._takes_bytes(schema["values"], within)
        return bool(schema["size"]) if kind == "fixed" else self._takes_bytes(kind, within)
