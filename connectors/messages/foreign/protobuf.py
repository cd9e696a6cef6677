"""Protobuf, through Google's library. Messages are built from descriptors, so no generated code is needed."""

import base64
import contextlib
import importlib
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Self

from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory

from tickcast.connectors.messages.foreign.registry import Schema

_WELL_KNOWN = re.compile(r"google/(protobuf|type)/(\w+)\.proto")  # a registry lists none of these as a reference


class ProtobufReader:
    """With a `message`, the bytes are that message. Without, they start with its place in the last of the files."""

    def __init__(self, files: Iterable[Any], message: str | None = None) -> None:
        self._pool = descriptor_pool.DescriptorPool()
        self._added: set[str] = set()
        for self._file in files:
            self._add(self._file)
        self._message = message and self._pool.FindMessageTypeByName(message)

    @classmethod
    def of_schemas(cls, schemas: Sequence[Schema]) -> Self:
        files = [descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(one.text)) for one in schemas]
        for file, schema in zip(files, schemas, strict=True):
            file.name = schema.name
        return cls(files)

    @classmethod
    def of_descriptor_set(cls, content: bytes, message: str | None) -> Self:
        return cls(descriptor_pb2.FileDescriptorSet.FromString(content).file, message)

    def read(self, raw: bytes) -> Any:
        descriptor, body = (self._message, raw) if self._message else self._locate(raw)
        message = message_factory.GetMessageClass(descriptor).FromString(body)
        return json_format.MessageToDict(
            message,
            always_print_fields_with_no_presence=True,
            preserving_proto_field_name=True,
            descriptor_pool=self._pool,
        )

    def _locate(self, raw: bytes) -> tuple[Any, bytes]:
        """Confluent's framing: a count, then so many indexes into nested messages. A count of 0 means the first."""
        stream = iter(raw)
        names, choices = [self._file.package], self._file.message_type
        count = _index(stream)
        for index in (_index(stream) for _ in range(count)) if count else (0,):
            names.append(choices[index].name)
            choices = choices[index].nested_type
        return self._pool.FindMessageTypeByName(".".join(filter(None, names))), bytes(stream)

    def _add(self, file: Any) -> None:
        if file.name not in self._added:
            self._added.add(file.name)
            for name in file.dependency:
                if name not in self._added:
                    self._add(_built_in(name))
            self._pool.Add(file)


def _built_in(name: str) -> Any:
    """Any other is left empty, which will do for one that only declares options, as confluent/meta.proto does."""
    file = descriptor_pb2.FileDescriptorProto(name=name)
    if known := _WELL_KNOWN.fullmatch(name):
        with contextlib.suppress(ImportError):
            importlib.import_module(f"google.{known[1]}.{known[2]}_pb2").DESCRIPTOR.CopyToProto(file)
    return file


def _index(stream: Iterator[int]) -> int:
    """A zigzag varint that is not negative."""
    number = 0
    for shift, byte in zip(range(0, 35, 7), stream, strict=False):
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            if number & 1:
                break
            return number >> 1
    raise ValueError("its message index is damaged")
