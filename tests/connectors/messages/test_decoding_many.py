import json
import math

import msgpack
import pytest

from tickcast.connectors.messages.inputs import decode_event, decode_observations
from tickcast.engine.base.times import DAY, to_time

NOW = to_time("2024-01-02")
USUAL = {"v": 1, "type": "observation", "series": "y", "time": NOW, "value": 1.5}
CHANGES = {
    "v": [2, None, [1], 0],
    "type": ["frame", None, {}],
    "series": ["", "y" * 201, 5, b"y", ["y"]],
    "time": [1_700_000_000, NOW + 2 * DAY, float(NOW), "2024-01-02", True, None],
    "value": [math.nan, math.inf, "1", True, None],
    "known_at": [NOW],
    "misspelt": [1],
}
UNUSUAL = [msgpack.packb(USUAL | {key: value}) for key, values in CHANGES.items() for value in values]
UNUSUAL += [msgpack.packb({key: USUAL[key] for key in USUAL if key != absent}) for absent in USUAL]
UNUSUAL += [msgpack.packb(list(USUAL.values())), msgpack.packb(USUAL).replace(b"\xa1y", b"\xa1\xff")]
UNUSUAL += [msgpack.packb({key.encode(): value for key, value in USUAL.items()})]
UNUSUAL += [None, b"", b"\xc1", b"{}", b"\x95" + bytes(5), b"\xa1x", b"\x91" * 1024, msgpack.packb(USUAL) + b"\0"]


@pytest.mark.parametrize("pack", [msgpack.packb, lambda fields: json.dumps(fields).encode()])
def test_usual_messages_give_what_they_give_one_by_one(pack):
    raws = [
        pack(USUAL | {"time": NOW + at, "value": value})
        for at, value in enumerate([0.1 + 0.2, 2, -0.0, 5e-324, 2**63 + 1025])
    ]
    assert repr(decode_observations(raws)) == repr([decode_event(raw) for raw in raws])


@pytest.mark.parametrize("raw", UNUSUAL, ids=range(len(UNUSUAL)))
def test_one_unusual_message_declines_the_shortcut(raw):
    assert decode_observations([msgpack.packb(USUAL), raw], NOW + DAY) is None
