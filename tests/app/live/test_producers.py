"""A worker, an audit and a dry run on another producer's topic."""

import uuid

import pytest
from confluent_kafka import Producer
from typer.testing import CliRunner

from tests.support import producers
from tests.support.live import Rig, days, published
from tests.support.web import SchemaRegistry, serving
from tickcast.cli import build
from tickcast.connectors.kafka.log import KafkaLog
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.events import Observation
from tickcast.live.audit import JournalReplay
from tickcast.live.streams import Feeder
from tickcast.replay.driver import ReplayWindow

EVENTS = [Observation("y", frame.time, round(float(frame.values[0]), 4)) for frame in days(20)]


def test_input_waits_for_the_registry_and_neither_a_recovery_nor_an_audit_needs_it(tmp_path):
    with serving(registry := SchemaRegistry()) as url:
        raws = list(map(producers.serialiser("avro", url), EVENTS))
        rig = Rig(tmp_path, inputs=("q",), decode={"q": producers.PATHS | {"format": "avro", "registry": url}})
        rig.send([*raws[:10], b"garbage", *raws[10:]])
        registry.refusal = 503
        rig.run(10)
        assert published(rig.log, rig.settings) == {}
        registry.refusal = None
        rig.run(10)
        rig.assert_published(EVENTS)
        assert rig.reports.causes == ["schema_registry"]
        asked = len(registry.logins)
        rig.restart()
        rig.run()
        assert rig.runner.session.pipeline.ticks == len(EVENTS)
        with pytest.raises(TickcastError, match="another producer's"):
            Feeder(rig.log, rig.settings)
        assert len(JournalReplay(rig.services, [rig.config], ReplayWindow()).run().forecasts) > len(EVENTS)
        assert len(registry.logins) == asked


def test_a_dry_run_prints_what_a_topic_would_be_read_as(broker):
    with KafkaLog(broker.address) as log, serving(SchemaRegistry()) as url:
        log.create({(topic := f"md.{uuid.uuid4().hex}"): {}})
        write, producer = producers.serialiser("protobuf", url), Producer({"bootstrap.servers": broker.address})
        for raw in (write(Observation("ignored", EVENTS[0].time, 5137.08)), b"garbage"):
            producer.produce(topic, raw, b"SPX", timestamp=1709307000250)
        assert producer.flush(30) == 0
        table = {"format": "protobuf", "registry": url, "series": "@key", "time": "@timestamp", "value": "last.price"}
        sets = [
            f'--set=live.inputs=["{topic}"]',
            *(f"--set=live.decode.{topic}.{key}={one}" for key, one in table.items()),
        ]
        result = CliRunner().invoke(build(), ["decode", topic, "--brokers", broker.address, *sets])
    assert result.exit_code == 1
    assert result.output.splitlines() == [
        f"{topic}[0]@0  2024-03-01T15:30:00.250000  SPX = 5137.08",
        f"{topic}[0]@1  DEAD LETTER schema_registry: The message does not start with a Schema Registry prefix.",
        "1 of 2 messages can be read by its [live.decode] table. Dead letters, schema_registry: 1.",
    ]
