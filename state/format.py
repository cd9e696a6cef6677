"""The bytes of a checkpoint.

    "TICKCAST" | version (u32) | header length (u64) | msgpack header | raw arrays | SHA-256 of all before it

Numbers are little-endian. In the header an array is an extension value: its type, shape and place among the raw bytes.
"""

import hashlib
import math
import struct
from typing import Any

import msgpack
import numpy as np

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.densities.density import Density
from tickcast.state.checkpoint import Checkpoint

VERSION = 3  # models migrate their own earlier states as they are restored
_MAGIC = b"TICKCAST"
_PREFIX = struct.Struct("<8sIQ")
_DIGEST_SIZE = hashlib.sha256().digest_size
_ARRAY, _DENSITY = 1, 2


class CorruptCheckpointError(TickcastError):
    """The file is torn or damaged, so an older one should be tried."""


def encode(checkpoint: Checkpoint) -> bytes:
    raw = bytearray()

    def place(array: np.ndarray[Any, Any]) -> list[Any]:
        if array.dtype.kind not in "biuf":
            raise TypeError(f"An array of {array.dtype} cannot be part of a state.")
        start, dtype = len(raw), array.dtype.newbyteorder("<")
        raw.extend(array.astype(dtype, copy=False).tobytes())
        return [dtype.str, array.shape, start]

    def extend(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return msgpack.ExtType(_ARRAY, msgpack.packb(place(value)))
        if isinstance(value, Density):
            return msgpack.ExtType(_DENSITY, msgpack.packb([place(value.components), place(value.region_weights)]))
        if isinstance(value, np.generic):
            return value.item()
        raise TypeError(f"A {type(value).__name__} cannot be part of a state.")

    header = msgpack.packb(vars(checkpoint), default=extend)
    body = b"".join((_PREFIX.pack(_MAGIC, VERSION, len(header)), header, raw))
    return body + hashlib.sha256(body).digest()


def verify(data: bytes) -> memoryview:
    """The bytes that the checksum covers. Every version of the format keeps this envelope."""
    if len(data) < _PREFIX.size + _DIGEST_SIZE or not data.startswith(_MAGIC):
        raise CorruptCheckpointError("it is cut short, or is no tickcast checkpoint")
    body = memoryview(data)[:-_DIGEST_SIZE]
    if hashlib.sha256(body).digest() != data[-_DIGEST_SIZE:]:
        raise CorruptCheckpointError("its checksum does not match")
    return body


def decode(data: bytes) -> Checkpoint:
    body = verify(data)
    _, version, header_size = _PREFIX.unpack_from(body)
    if version > VERSION:
        raise TickcastError(
            f"it has format version {version}, and this release reads up to {VERSION}: upgrade tickcast"
        )
    raw = body[_PREFIX.size + header_size :]

    def array(dtype: str, shape: list[int], start: int) -> np.ndarray[Any, Any]:
        return np.frombuffer(raw, dtype, math.prod(shape), start).reshape(shape).copy()

    def expand(code: int, payload: bytes) -> Any:
        fields = msgpack.unpackb(payload)
        return array(*fields) if code == _ARRAY else Density(array(*fields[0]), array(*fields[1]))

    header = body[_PREFIX.size : _PREFIX.size + header_size]
    return Checkpoint(**msgpack.unpackb(header, ext_hook=expand, strict_map_key=False))
