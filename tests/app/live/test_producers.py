"""A worker, an audit and a dry run on another producer's topic."""

import uuid

import pytest
from confluent_kafka import Producer
from typer.testing import CliRunner

from tests.support import producers
from tests.support.live import Rig, config_of, days, expected, observations_of, published, values_in, wait_for
from tests.support.web import SchemaRegistry, serving
from tickcast.cli import build
from tickcast.connectors.kafka.log import KafkaLog
from tickcast.connectors.messages.wire import unpack
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import DAY
from tickcast.engine.events import Observation
from tickcast.live.audit import JournalReplay
from tickcast.live.runner import Runner
from tickcast.live.services import Services
from tickcast.live.settings import LiveSettings
from tickcast.live.streams import Feeder
from tickcast.replay.driver import ReplayWindow
from tickcast.state.store import CheckpointStore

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


def test_two_producers_with_every_fault_on_a_real_broker(broker, tmp_path):
    """One sends a wrong time, a test message and a price that it corrects. The other starts when the first is done."""
    prefix, config = uuid.uuid4().hex, config_of(target=["y", "z"])
    pairs = [
        [Observation(one.series, one.time, round(one.value, 4)) for one in observations_of(day)]
        for day in days(20, "yz")
    ]
    own, other = map(list, zip(*pairs, strict=True))
    wrong = Observation("y", own[-1].time, 40.0)
    sent = [
        *own[:5],
        Observation("y", own[5].time + 900 * DAY, 1.0),
        Observation("y", own[5].time, 9.0),
        *own[5:-1],
        wrong,
    ]
    formats = {f"{prefix}.y": "avro", f"{prefix}.z": "protobuf"}
    with KafkaLog(broker.address) as log, serving(SchemaRegistry()) as url:
        settings = LiveSettings(
            prefix=prefix,
            inputs=tuple(formats),
            decode={topic: producers.PATHS | {"format": one, "registry": url} for topic, one in formats.items()},
            skip=[{"topic": f"{prefix}.y", "partition": 0, "offset": 6, "reason": "a test"}],
            partition_wait="5m",
            idle="1ms",
        )
        log.create({topic: {} for topic in formats} | settings.topics.to_create([config.name]))
        runner = Runner(Services(log, CheckpointStore(tmp_path), settings), config)
        producer = Producer({"bootstrap.servers": broker.address})

        def send(topic, events, until):
            for raw in map(producers.serialiser(formats[topic], url), events):
                producer.produce(topic, raw)
            assert producer.flush(30) == 0
            wait_for(lambda: runner.step(0.05) == 0 and (runner.failure or until(runner.session)))
            assert runner.failure is None

        send(f"{prefix}.y", sent, lambda session: session._intake._reader.position((f"{prefix}.y", 0)) == len(sent))
        send(f"{prefix}.z", other, lambda session: session.pipeline.ticks == len(pairs))
        send(f"{prefix}.y", own[-1:], lambda session: session.cursor.positions[f"{prefix}.y", 0] > len(sent))
        runner.finish()
        right = [event for pair in pairs for event in pair]
        assert published(log, settings) == expected(config, [*right[:-2], wrong, right[-1]], settings)
        letters, revised = (
            list(map(unpack, values_in(log, topic)))
            for topic in (settings.topics.dead_letters, settings.topics.revisions)
        )
    assert [(one["cause"], one["offset"]) for one in letters] == [("time_jump", 5), ("skipped", 6)]
    latest = list(map(unpack, expected(config, right, settings)[settings.topics.forecasts][-4:-2]))
    assert [one["density"] for one in revised] == [one["density"] for one in latest]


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
