"""Other producers' messages."""

import io
import json
import random
from types import SimpleNamespace

import fastavro
import msgpack
import pytest
from google.protobuf import descriptor_pb2

from tests.conftest import ROOT
from tests.support import producers
from tests.support.web import SchemaRegistry, serving
from tickcast.config import load_config
from tickcast.connectors.log import LogError
from tickcast.connectors.messages.foreign.registry import VARIABLES
from tickcast.connectors.messages.foreign.settings import DecodeSettings
from tickcast.connectors.messages.foreign.translator import Translator
from tickcast.connectors.messages.inputs import decode_event
from tickcast.connectors.messages.wire import RejectedError
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.settings import parse_settings
from tickcast.engine.base.times import to_time
from tickcast.engine.events import Observation
from tickcast.engine.positions import Position, Positions

TIME = to_time("2024-03-01T15:30:00.250")
QUOTE = Observation("SPX", TIME, 5137.08)
PLAIN = {"series": "s", "time": "t", "value": "v"}
FORMATS = ["avro", "protobuf", "json"]


def reader(**table):
    translator = Translator(parse_settings(DecodeSettings, table), 5)

    def read(value, key=None, timestamp=-1):
        raw = value if value is None or isinstance(value, bytes) else json.dumps(value).encode()
        return decode_event(translator.translate(SimpleNamespace(value=raw, key=key, timestamp=timestamp)))

    return read


@pytest.fixture
def registry():
    with serving(stand_in := SchemaRegistry()) as stand_in.url:
        yield stand_in


@pytest.mark.parametrize(
    ("unit", "time"),
    [
        ("s", 1709307000.25),
        ("s", "1709307000.250"),
        ("ms", 1709307000250),
        ("us", TIME),
        ("ns", "1709307000250000999"),
        (None, "2024-03-01T10:30:00.25-05:00"),
        ("ms", "2024-03-01 15:30:00.250000123Z"),
    ],
)
def test_times_in_any_unit_and_numbers_as_text(unit, time):
    assert reader(**PLAIN, time_unit=unit)({"s": "SPX", "t": time, "v": "5137.08", "other": [None]}) == QUOTE


def test_paths_keys_constants_and_kafkas_timestamp():
    document = {"a.b": 5137.08, "a": {"b": 0, "list": [{"p": 5137.08}]}, "@at": "2024-03-01"}
    assert reader(series="@key", time="@timestamp", value="a.b")(document, b"SPX", TIME // 1000) == QUOTE
    read = reader(series="@key.id", time=".@at", value="a.list.0.p", known_at="@timestamp")
    assert read(document, b'{"id": 7}', TIME // 1000) == Observation("7", "2024-03-01", 5137.08, TIME)
    raw = msgpack.packb({"t": msgpack.Timestamp.from_unix_nano(TIME * 1000), "v": 5137.08, 3: 4})
    assert reader(**PLAIN | {"series": "=SPX"}, format="msgpack", known_at="absent")(raw) == QUOTE


def test_positions_and_trades():
    table = {"time": "t", "book": "desk", "series": "id", "quantity": "qty", "currency": "ccy"}
    rows = [{"id": "AAPL", "qty": "1200"}, {"id": "SAP", "qty": -3, "ccy": "EUR"}]
    held = reader(**table, type="positions", rows="book.lines")(
        {"t": "2024-03-01", "desk": "A", "book": {"lines": rows}}
    )
    assert held == Positions([Position("AAPL", 1200), Position("SAP", -3, currency="EUR")], "2024-03-01", "A")
    read, fill = reader(**table, type="trade", side="side"), {"t": "2024-03-04", "desk": "A", "side": "SELL"}
    assert read(fill | rows[0]) == Positions([Position("AAPL", -1200)], "2024-03-04", "A", is_trade=True)
    with pytest.raises(RejectedError, match="both a side and a sign"):
        read(fill | rows[1])


@pytest.mark.parametrize(
    ("changes", "unit", "cause", "words"),
    [
        ({"t": 1709307000}, None, "bad_time", "Set time_unit"),
        ({"t": 1709307000}, "ms", "bad_time", "no likely time in ms"),
        ({"t": 1709307000250}, "s", "bad_time", "no likely time in s"),
        ({"t": 0}, "s", "bad_time", "no likely time"),
        ({"t": "1e999999999"}, "s", "bad_time", "no likely time"),
        ({"t": "01/03/2024"}, None, "bad_time", "ISO 8601"),
        ({"v": "5.137,08"}, None, "invalid", "must be a number"),
        ({"v": True}, None, "invalid", "must be a number"),
        ({"v": 10**400}, None, "invalid", "must be a number"),
        ({"v": "NaN"}, None, "not_finite", "nan"),
        ({"s": "\ud800"}, None, "invalid", "must be text"),
        ({"s": ..., "\ud800": 1}, None, "invalid", "no 's', which is its series. Its fields are: t, v"),
    ],
)
def test_a_dead_letter_says_what_is_wrong(changes, unit, cause, words):
    document = {key: value for key, value in ({"s": "a", "t": "2024-03-01", "v": 1} | changes).items() if value != ...}
    with pytest.raises(RejectedError, match=words) as refusal:
        reader(**PLAIN, time_unit=unit)(document)
    assert refusal.value.cause == cause and str(refusal.value).encode()


@pytest.mark.parametrize("wire_format", FORMATS)
def test_confluents_serialisers_are_read_and_damage_is_only_ever_a_dead_letter(registry, wire_format):
    raw = producers.serialiser(wire_format, registry.url)(QUOTE)
    read = reader(**producers.PATHS, format=wire_format, registry=registry.url)
    assert raw[0] == 0 and read(raw) == QUOTE
    asked, draw, rejected = len(registry.logins), random.Random(0), 0
    for _ in range(1500):
        at = draw.randrange(5, len(raw))
        noise = draw.choice([draw.randbytes(draw.randrange(4)), b"\xfe" + b"\xff" * 8 + b"\x01", b"[" * 5000])
        try:
            read(raw[:at] + noise + raw[at + draw.choice([0, 1, 1000]) :])
        except RejectedError:
            rejected += 1
    assert rejected > 1000 and len(registry.logins) == asked
    for other in (None, b"", b"\0", raw[1:], b"\0\xff\xff\xff\xff\0", b"\0\0\0\0\x63\0", bytes(2_000_000)):
        with pytest.raises(RejectedError):
            read(other)


@pytest.mark.parametrize(
    ("kind", "words"), [(["null", "R"], "holds itself"), ({"type": "array", "items": "null"}, "take no bytes")]
)
def test_an_avro_schema_that_could_crash_or_hang_the_worker_is_not_used(registry, kind, words):
    registry.schemas.append(
        {"schema": json.dumps({"type": "record", "name": "R", "fields": [{"name": "f", "type": kind}]})}
    )
    with pytest.raises(RejectedError, match=words):
        reader(**PLAIN, format="avro", registry=registry.url)(b"\0\0\0\0\1\0")


def test_a_registry_that_refuses_or_is_not_there_costs_no_message(registry, monkeypatch):
    raw = producers.serialiser("avro", registry.url)(QUOTE)
    with pytest.raises(RejectedError, match="is avro, and not protobuf"):
        reader(**producers.PATHS, format="protobuf", registry=registry.url)(raw)
    with pytest.raises(LogError, match="Check its URL"):
        reader(**producers.PATHS, format="avro", registry=f"{registry.url}/wrong")(raw)
    monkeypatch.setenv("TICKCAST_REGISTRY_USERNAME", "desk")
    monkeypatch.setenv("TICKCAST_REGISTRY_PASSWORD", "a secret")
    read, registry.refusal = reader(**producers.PATHS, format="avro", registry=registry.url), 401
    with pytest.raises(LogError, match="TICKCAST_REGISTRY_USERNAME"):
        read(raw)
    registry.refusal = None
    assert read(raw) == QUOTE and registry.logins[-1] == "desk:a secret"


def test_avro_and_protobuf_without_a_registry(tmp_path):
    fields = [
        one | {"type": producers.AVRO_LAST} if one["type"] == "Last" else one for one in producers.AVRO_QUOTE["fields"]
    ]
    (avsc := tmp_path / "quote.avsc").write_text(json.dumps(schema := producers.AVRO_QUOTE | {"fields": fields}))
    fastavro.schemaless_writer(stream := io.BytesIO(), schema, producers.avro_quote(QUOTE))
    assert reader(**producers.PATHS, format="avro", schema_file=str(avsc))(stream.getvalue()) == QUOTE
    (file := tmp_path / "quote.desc").write_bytes(
        descriptor_pb2.FileDescriptorSet(file=producers.proto_files()).SerializeToString()
    )
    table = producers.PATHS | {"format": "protobuf", "schema_file": str(file)}
    assert reader(**table, message="md.Feed.Quote")(producers.proto_quote(QUOTE).SerializeToString()) == QUOTE
    with pytest.raises(TickcastError, match="cannot be used"):
        reader(**table, message="Quote")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format": "avro"}, "either registry or schema_file"),
        ({"format": "avro", "registry": "https://me:secret@127.0.0.1"}, "no user or password"),
        ({"series": "@kye"}, "is not @key"),
        ({"value": None}, "value must name"),
        ({"quantity": "q"}, "is for type"),
        ({"type": "trade", "quantity": "q"}, "exactly one of"),
        ({"type": "positions"}, "rows must name"),
    ],
)
def test_a_table_that_cannot_work_is_refused(changes, words):
    with pytest.raises(TickcastError, match=words):
        reader(**PLAIN | changes)


def test_a_topics_name_may_hold_dots_and_must_be_an_input():
    config = {"preset": "returns", "live": {"inputs": ["md.quotes"], "decode": {"md.quotes": PLAIN}}}
    live = load_config(config, "y", {"live.decode.md.quotes.time_unit": "ms"}).live
    assert live.decode == {"md.quotes": DecodeSettings(**PLAIN, time_unit="ms")}
    assert "md.quotes" not in live.topics.to_create()
    with pytest.raises(TickcastError, match="not among live"):
        load_config(config, "y", {"live.inputs": ["md.quote"]})


def test_every_key_and_variable_is_documented():
    page = (ROOT / "docs/guides/producers.md").read_text()
    assert [name for name in (*VARIABLES, *DecodeSettings.model_fields) if f"`{name}`" not in page] == []
