"""Quotes as other people's producers write them, through confluent-kafka's own serialisers."""

import json
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format, timestamp_pb2

PATHS = {"series": "symbol", "time": "at", "value": "last.price"}
_CONTEXT = SerializationContext("quotes", MessageField.VALUE)
_NAMES = {"subject.name.strategy.type": "TOPIC"}
_DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": 12, "scale": 4}
AVRO_LAST = {"type": "record", "name": "Last", "fields": [{"name": "price", "type": ["null", _DECIMAL]}]}
AVRO_QUOTE = {
    "type": "record",
    "name": "Quote",
    "fields": [
        {"name": "symbol", "type": "string"},
        {"name": "at", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "last", "type": "Last"},
        {"name": "flags", "type": {"type": "array", "items": "string"}, "default": ["a"]},
    ],
}
_PROTO_FILES = (
    """name: "md/last.proto" package: "md" syntax: "proto3"
    message_type { name: "Last" field { name: "price" number: 1 type: TYPE_DOUBLE label: LABEL_OPTIONAL } }""",
    """name: "md/quote.proto" package: "md" syntax: "proto3"
    dependency: "md/last.proto" dependency: "google/protobuf/timestamp.proto"
    message_type { name: "Heartbeat" }
    message_type { name: "Feed" nested_type { name: "Quote"
        field { name: "symbol" number: 1 type: TYPE_STRING label: LABEL_OPTIONAL }
        field { name: "at" number: 2 type: TYPE_MESSAGE type_name: ".google.protobuf.Timestamp" label: LABEL_OPTIONAL }
        field { name: "last" number: 3 type: TYPE_MESSAGE type_name: ".md.Last" label: LABEL_OPTIONAL } } }""",
)


def proto_files():
    stamp = descriptor_pb2.FileDescriptorProto.FromString(timestamp_pb2.DESCRIPTOR.serialized_pb)
    return [stamp, *(text_format.Parse(text, descriptor_pb2.FileDescriptorProto()) for text in _PROTO_FILES)]


def proto_quote(event):
    quote = _Quote(symbol=event.series, last={"price": event.value})
    quote.at.FromMicroseconds(event.time)
    return quote


def avro_quote(event):
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=event.time)
    return {"symbol": event.series, "at": moment, "last": {"price": Decimal(repr(event.value))}}


def serialiser(wire_format, url):
    """From an observation with at most four decimals to bytes in the registry's framing."""
    client = SchemaRegistryClient({"url": url})
    if wire_format == "avro":
        client.register_schema("shared/last", Schema(json.dumps(AVRO_LAST), "AVRO"))
        schema = Schema(json.dumps(AVRO_QUOTE), "AVRO", [SchemaReference("Last", "shared/last", 1)])
        write, shape = AvroSerializer(client, schema, conf=_NAMES), avro_quote
    elif wire_format == "protobuf":
        write, shape = ProtobufSerializer(_Quote, client, _NAMES), proto_quote
    else:
        write, shape = JSONSerializer('{"title": "Quote", "type": "object"}', client, conf=_NAMES), _json_quote
    return lambda event: write(shape(event), _CONTEXT)


def _json_quote(event):
    return {"symbol": event.series, "at": avro_quote(event)["at"].isoformat(), "last": {"price": repr(event.value)}}


def _quote_class():
    pool = descriptor_pool.DescriptorPool()
    for file in proto_files():
        pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("md.Feed.Quote"))


_Quote = _quote_class()
