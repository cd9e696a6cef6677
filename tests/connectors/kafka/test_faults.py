"""The guard for each fault of kafka-python, against a real broker."""

import socket
import threading
import time
import uuid

import pytest
from kafka import TopicPartition

from tests.support.live import values_in, wait_for
from tickcast.connectors.kafka import membership
from tickcast.connectors.kafka.calls import Connection
from tickcast.connectors.kafka.log import KafkaLog
from tickcast.connectors.kafka.topics import MAX_OUTPUT
from tickcast.connectors.log import LogError, Message
from tickcast.engine.base.errors import TickcastError


@pytest.fixture
def log(broker):
    with KafkaLog(broker.address, session_timeout=6) as log:
        yield log


def new_topic(log):
    log.create({(name := uuid.uuid4().hex): {}})
    return name


def say(topic, *words):
    return [Message(topic, b"", word) for word in words]


def test_a_send_that_meets_a_sequence_error_fails_the_write_and_ends_the_writer(log):
    good, bad = new_topic(log), new_topic(log)
    with log.writer(good) as writer:
        writer.write(say(good, b"one") + say(bad, b"one"))
        writer._producer._transaction_manager.set_sequence_number(TopicPartition(bad, 0), 1000)
        with pytest.raises(LogError, match="OutOfOrderSequence"):
            writer.write(say(good, b"lost") + say(bad, b"lost"))
        with pytest.raises(LogError, match="failed before"):
            writer.write(say(good, b"leaked"))
    with log.writer(good) as writer:
        writer.write(say(good, b"two") + say(bad, b"two"))
    assert values_in(log, good) == values_in(log, bad) == [b"one", b"two"]


@pytest.mark.parametrize("size", [MAX_OUTPUT, 2**21], ids=["for the client", "for the topic"])
def test_a_message_that_is_too_large_commits_nothing(log, size):
    topic = new_topic(log)
    with log.writer(topic) as writer, pytest.raises(TickcastError, match=r"max.message.bytes"):
        writer.write(say(topic, b"half a transaction", bytes(size)))
    with log.writer(topic) as writer:
        writer.write(say(topic, b"whole"))
    assert values_in(log, topic) == [b"whole"]


def test_a_commit_that_hangs_is_given_up(log, broker):
    topic, release = new_topic(log), threading.Event()
    with log.writer(topic) as writer:
        writer._connection = Connection(broker.address, timeout=1)
        writer._producer.commit_transaction = release.wait
        with pytest.raises(LogError, match=r"more than 1 s|Timeout"):
            writer.write(say(topic, b"stuck"))
    release.set()


def test_a_check_that_hangs_is_given_up_and_commits_nothing(log, broker):
    topic, release = new_topic(log), threading.Event()
    with log.writer(topic) as writer:
        writer._connection = Connection(broker.address, timeout=1)
        with pytest.raises(LogError, match=r"more than 1 s|Timeout"):
            writer.write(say(topic, b"stuck"), lambda: log.connection.bounded("Looking", release.wait))
    release.set()
    with log.writer(topic) as writer:
        writer.write(say(topic, b"next"))
    assert values_in(log, topic) == [b"next"]


def test_the_send_queue_is_bounded(log):
    topic, futures, unsent = new_topic(log), [], []
    with log.writer(topic) as writer:
        send = writer._producer.send

        def counting(*arguments):
            futures.append(send(*arguments))
            unsent.append(sum(not future.is_done for future in futures))
            return futures[-1]

        writer._producer.send = counting
        writer.write(say(topic, *[bytes(500_000)] * 40))
    assert max(unsent) <= 9


def test_a_group_settles_while_its_members_compute_and_moves_only_what_it_must(log, monkeypatch):
    first, second, added = (new_topic(log) for _ in range(3))
    joins, real = [], membership._Assignor.on_assignment

    def counting(assignor, assignment, generation):
        real(assignor, assignment, generation)
        joins.append((assignor, assignor.assigned))

    monkeypatch.setattr(membership._Assignor, "on_assignment", counting)
    with log.join(first, [first, second]) as old:
        wait_for(lambda: old.assigned() == {first, second})
        with log.join(first, [first, second, added]) as new:
            deadline = time.monotonic() + 90
            while not (new.assigned() and len(old.assigned() or ()) + len(new.assigned()) == 3):
                assert time.monotonic() < deadline
                sum(range(10**6))  # work, and no call that would poll
            assert added in new.assigned() and not old.assigned() & new.assigned()
            kept = old.assigned()
        wait_for(lambda: old.assigned() == {first, second})
        own = [assigned for assignor, assigned in joins if assignor is old._assignor]
    assert kept and all(kept <= assigned for assigned in own[own.index({first, second}) :])
    assert len(own) < 10


def test_an_address_that_is_wrong_is_said_to_be():
    with pytest.raises(TickcastError, match="HOST:PORT"):
        KafkaLog("http://localhost")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(LogError, match=f"Kafka at {address} could not be reached"):
            KafkaLog(address, timeout=1)
