import hashlib
import struct

import numpy as np
import pytest

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.densities.density import Density
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.format import VERSION, CorruptCheckpointError, decode, encode


def round_trip(value):
    return decode(encode(Checkpoint({"name": "p"}, {"value": value}))).state["value"]


@pytest.mark.parametrize(
    "array",
    [
        np.array([0.1, -0.0, np.nan, np.inf, 5e-324]),
        np.arange(12).reshape(3, 4).T,
        np.arange(12, dtype=np.float32)[::5],
        np.array([True, False, True]),
        np.array([2**64 - 1], np.uint64),
        np.empty((0, 5)),
        np.array(1.5),
    ],
)
def test_an_array_comes_back_to_the_bit_and_can_be_written_to(array):
    _, back = round_trip([np.ones(3, np.int8), array])  # the first puts the second off its alignment
    assert (back.dtype, back.shape, back.tobytes()) == (array.dtype, array.shape, array.tobytes())
    assert back.flags.writeable and back.flags.aligned and back.flags.c_contiguous


def test_a_big_endian_array_keeps_its_values():
    assert round_trip(np.array([1.5, -2.0], ">f8")).tolist() == [1.5, -2.0]


def test_plain_values_and_whole_number_keys_come_back():
    value = {7: {"é": [None, True, -(2**62), 0.1, np.float32(0.5), np.int64(3)]}, "empty": {}}
    assert round_trip(value) == value


def test_a_density_with_regions_comes_back():
    components = [Density.normal(0.0, 1.0), Density.student_t(0.5, 2.0, 5.0, -0.2)]
    density = Density.by_region(components, np.array([[0.9, 0.2], [0.1, 0.8]]), np.array([0.3]))
    assert round_trip(density).to_dict() == density.to_dict()


@pytest.mark.parametrize("value", [object(), {1, 2}, np.array(["text"]), np.array([None])])
def test_what_would_need_pickle_is_refused(value):
    with pytest.raises(TypeError, match="cannot be part of a state"):
        round_trip(value)


def test_every_cut_and_every_flipped_byte_is_noticed():
    data = encode(Checkpoint({"name": "p"}, {"value": np.arange(4.0)}, 3, {"note": 1}))
    for place in range(len(data)):
        for damaged in (data[:place], data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]):
            with pytest.raises(CorruptCheckpointError):
                decode(damaged)


def test_a_newer_format_is_refused_by_name_and_not_taken_for_damage():
    body = b"TICKCAST" + struct.pack("<IQ", VERSION + 1, 3) + b"new"
    with pytest.raises(TickcastError, match=f"version {VERSION + 1}.*up to {VERSION}: upgrade") as refusal:
        decode(body + hashlib.sha256(body).digest())
    assert not isinstance(refusal.value, CorruptCheckpointError)
