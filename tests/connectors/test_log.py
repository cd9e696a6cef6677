"""One contract for both logs, so that the simulation's findings hold for Kafka."""

import uuid

import pytest

from tests.support.live import values_in
from tickcast.connectors.kafka.log import KafkaLog
from tickcast.connectors.log import LogError, Message
from tickcast.connectors.memory_log import MemoryLog


def keeps_the_contract(log, leave_open):
    topic = uuid.uuid4().hex
    partition, say = (topic, 0), lambda *words: [Message(topic, b"", word) for word in words]
    with pytest.raises(LogError, match="does not exist"):
        log.describe([topic])
    for _ in range(2):
        log.create({topic: {}})
    assert log.describe([topic])[topic].partitions == 1
    assert log.starts([partition]) == log.ends([partition]) == {partition: 0}

    with log.writer(topic) as first:
        assert first.write(say(b"a", None)) == 0
        assert first.write(say(b"b")) == 3  # after a marker
        leave_open(first, *say(b"open"))
        assert log.ends([partition]) == {partition: 6}
        with log.writer(topic) as second:
            with pytest.raises(LogError):
                first.write(say(b"fenced"))
            last = second.write(say(b"c"))
            with pytest.raises(LogError, match="does not exist"):
                second.write(say(b"vetoed"), lambda: log.describe([f"{topic}-absent"]))
    log.writer(topic).close()
    assert values_in(log, topic) == [b"a", None, b"b", b"c"]

    log.trim(partition, last)
    assert log.starts([partition]) == {partition: last}
    assert values_in(log, topic) == [b"c"]
    with log.reader({partition: 0}) as reader, pytest.raises(LogError):
        reader.poll(30)


def test_the_in_process_log():
    keeps_the_contract(MemoryLog(), lambda writer, message: writer.append(message))


def test_kafka(broker):
    def leave_open(writer, message):
        writer._producer.begin_transaction()
        writer._producer.send(message.topic, message.value).get(30)

    with KafkaLog(broker.address) as log:
        keeps_the_contract(log, leave_open)
