import json
import math
import random
import tracemalloc

import msgpack
import numpy as np
import pytest

from tickcast.connectors.messages.inputs import decode_event, encode_event
from tickcast.connectors.messages.wire import CAUSES, RejectedError
from tickcast.engine.base.times import DAY, to_time
from tickcast.engine.densities.density import Density
from tickcast.engine.events import Frame, Observation, OutsideForecast, Vintage

DATE = to_time("2024-03-01")
GOOD = {"v": 1, "type": "observation", "series": "y", "time": DATE, "value": 1.5}
OUTSIDE = {"v": 1, "type": "density", "expert": "desk", "series": "y", "time": DATE, "horizon": 1}
VINTAGE = {"v": 1, "type": "vintage", "series": "y", "known_at": DATE}
FRAME = {"v": 1, "type": "frame", "time": DATE}
TWO_SIDED = Density.by_region([Density.student_t(0.1, 1 / 3, 5.0, -0.2)], np.array([[1.0, 2.0]]), np.array([0.0]))
EVENTS = [
    Observation("é", DATE, 0.1 + 0.2),
    Observation("y", "1970-01-02T03:04:05", -1e-300, "1970-01-03"),
    Frame(("b", "a"), DATE, np.array([1 / 3, math.inf]), DATE + 1),
    Vintage("gdp", np.array([to_time("1854-12-01"), 0, 90 * DAY]), np.array([1 / 7, math.nan, 3.0]), DATE),
    OutsideForecast("desk", "y", DATE, 5, TWO_SIDED, DATE + DAY),
]


def packed(base=GOOD, **changes):
    return msgpack.packb({key: value for key, value in (base | changes).items() if value != "absent"})


def contents(event):
    fields = {name: getattr(event, name) for name in type(event).__slots__}
    return type(event), {
        name: value.to_dict() if name == "density" else value.tobytes() if isinstance(value, np.ndarray) else value
        for name, value in fields.items()
    }


@pytest.mark.parametrize("wire_format", ["msgpack", "json"])
@pytest.mark.parametrize("event", EVENTS)
def test_an_event_comes_back_to_the_bit(event, wire_format):
    assert contents(decode_event(encode_event(event, wire_format))) == contents(event)


@pytest.mark.parametrize("time", [DATE, "2024-03-01", "2024-03-01T01:00+01:00", msgpack.Timestamp(DATE // 10**6)])
def test_the_ways_to_write_a_time(time):
    assert decode_event(packed(time=time)).time == DATE


def test_json_may_have_a_byte_order_mark_and_a_frame_may_have_gaps():
    frame = decode_event(b"\xef\xbb\xbf " + json.dumps(FRAME | {"values": {"a": None, "b": 2}}).encode())
    assert np.array_equal(frame.values, [math.nan, 2.0], equal_nan=True)


@pytest.mark.parametrize(
    "density",
    [
        {"mean": 3, "sd": 2},
        {"levels": [0.025, 0.5, 0.975], "quantiles": [-0.92, 3, 6.92]},
        {"draws": np.random.default_rng(0).normal(3, 2, 5000).tolist()},
    ],
)
def test_an_outside_density_in_each_form(density):
    given = decode_event(packed(OUTSIDE, density=density)).density
    assert given.quantile([0.025, 0.5, 0.975]) == pytest.approx([-0.92, 3, 6.92], abs=0.2)


BAD = {
    "tombstone": (None, "tombstone", "no value"),
    "empty": (b"", "malformed", "neither"),
    "garbage": (b"\xc1\xff\x00garbage", "malformed", "neither"),
    "cut short": (packed()[:-3], "malformed", "neither"),
    "a list": (msgpack.packb([1]), "malformed", "map"),
    "a list as a key": (b"\x81\x90\x01", "malformed", "neither"),
    "half a character": (json.dumps(GOOD | {"series": "\ud800"}).encode(), "malformed", "neither"),
    "schema registry": (b"\x00\x00\x00\x00\x07" + json.dumps(GOOD).encode(), "schema_registry", "Schema Registry"),
    "10 MB": (packed(series="y" * 10**7), "too_large", "limit is 1,000,000"),
    "deep msgpack": (b"\x91" * 100_000 + b"\x01", "malformed", "nested"),
    "deep JSON": (b'{"v":' + b"[" * 100_000, "malformed", "nested"),
    "a deep density": (packed(OUTSIDE, density={"draws": json.loads("[" * 200 + "]" * 200)}), "invalid", "flat list"),
    "no version": (packed(v="absent"), "version", "v = 1"),
    "a later version": (packed(v=2), "version", "v = 1"),
    "unknown type": (packed(type=["tick"]), "invalid", "observation, frame"),
    "misspelt key": (packed(knownat=DATE), "invalid", "Did you mean 'known_at'"),
    "missing key": (packed(value="absent"), "invalid", "'value'"),
    "NaN": (packed(value=math.nan), "not_finite", "nan"),
    "infinity": (json.dumps(GOOD | {"value": math.inf}).encode(), "not_finite", "inf"),
    "400 digits": (json.dumps(GOOD | {"value": 10**400}).encode(), "not_finite", "too large"),
    "text as a value": (packed(value="1.5"), "invalid", "number"),
    "true as a value": (packed(value=True), "invalid", "number"),
    "a long name": (packed(series="y" * 201), "invalid", "200"),
    "year 2999": (packed(time="2999-01-01"), "bad_time", "2261"),
    "next week": (packed(known_at=DATE + 7 * DAY), "bad_time", "live.future"),
    "seconds": (packed(time=DATE // 10**6), "bad_time", "seconds"),
    "milliseconds": (packed(time=DATE // 1000), "bad_time", "milliseconds"),
    "nanoseconds": (packed(time=DATE * 1000), "bad_time", "nanoseconds"),
    "a float time": (packed(time=1.7e9), "bad_time", "whole"),
    "no date": (packed(time="03/01/2024"), "bad_time", "ISO 8601"),
    "an all-NaN frame": (packed(FRAME, values={"y": math.nan}), "not_finite", "NaN"),
    "text in a frame": (packed(FRAME, values={"y": "1"}), "invalid", "numbers"),
    "a ragged vintage": (packed(VINTAGE, times=[0], values=[1, 2]), "invalid", "one length"),
    "a falling vintage": (packed(VINTAGE, times=[DAY, 0], values=[1, 2]), "invalid", "rise"),
    "a negative sd": (packed(OUTSIDE, density={"mean": 0, "sd": -1}), "invalid", "positive"),
    "a wild horizon": (packed(OUTSIDE, horizon=10**6, density={"mean": 0, "sd": 1}), "invalid", "horizon"),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_input_is_refused_with_its_cause(name):
    raw, cause, words = BAD[name]
    with pytest.raises(RejectedError, match=words) as caught:
        decode_event(raw, latest=DATE + DAY)
    assert caught.value.cause == cause and cause in CAUSES


def test_lengths_that_a_message_only_claims_are_never_allocated():
    raw = (b"\xdd" + (900_000).to_bytes(4)) * 500 + bytes(900_000)
    tracemalloc.start()
    with pytest.raises(RejectedError):
        decode_event(raw)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 5 * len(raw)


@pytest.mark.parametrize("wire_format", ["msgpack", "json"])
def test_a_damaged_message_raises_nothing_else(wire_format):
    draw, refused = random.Random(0), 0
    for _ in range(5000):
        raw = bytearray(encode_event(draw.choice(EVENTS), wire_format))
        for _ in range(draw.randint(1, 3)):
            raw[draw.randrange(len(raw))] = draw.randrange(256)
        try:
            decode_event(bytes(raw))
        except RejectedError as error:
            refused += bool(str(error).encode())
    assert 2500 < refused < 5000
