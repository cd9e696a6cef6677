"""kafka-python's private attributes, on which a new release could silently break us; and addresses that are mute."""

import re
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.protocol.metadata import MetadataRequest

from tests.support.live import wait_for
from tickcast.connectors.kafka import internals
from tickcast.connectors.kafka.calls import Connection
from tickcast.connectors.kafka.log import KafkaLog
from tickcast.connectors.log import LogError, RefusedError


@pytest.fixture
def mute():
    """It accepts connections and never answers, as a frozen broker does."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield f"127.0.0.1:{server.getsockname()[1]}"


def test_only_one_file_uses_private_attributes():
    files = Path(internals.__file__).parent.glob("*.py")
    assert [file.name for file in files if re.search(r"(?<!self)\._[a-z]", file.read_text())] == ["internals.py"]


@pytest.mark.parametrize("kind", [KafkaAdminClient, KafkaConsumer, KafkaProducer])
def test_hanging_up_closes_the_connections_to_that_broker_alone(broker, kind):
    client = Connection(broker.address, 10).open(kind)
    try:
        assert internals.known_brokers(client) == {1}
        manager = internals._manager(client)

        async def connect():
            await manager.send(MetadataRequest(topics=[]), 1)
            return manager._conns[1]

        connection = manager.call_soon(connect)
        wait_for(lambda: connection.is_done, 10)
        internals.hang_up(client, {2})
        after = manager.call_soon(connect)
        wait_for(lambda: after.is_done, 10)
        assert after.value is connection.value
        internals.hang_up(client, {1})
        wait_for(lambda: connection.value.closed, 10)
    finally:
        client.close()


def test_a_groups_coordinator_has_the_name_that_is_hung_up_on(broker):
    with KafkaLog(broker.address) as log:
        log.create({"coordinated": {}})
        with log.join("coordinated", ["coordinated"]) as member:
            wait_for(member.assigned)
            assert "coordinator-1" in internals._manager(member._consumer)._conns


def test_a_producer_stops_sending(broker):
    producer = Connection(broker.address, 10).open(KafkaProducer)
    internals.stop_sending(producer)
    wait_for(lambda: not producer._sender.is_alive(), 10)
    producer.close(timeout=1)


def test_a_mute_first_address_fails_no_start(broker, mute):
    def start(_):
        with KafkaLog(f"{mute},{broker.address}", timeout=5) as log:
            return log.inspect([]).brokers

    before = set(threading.enumerate())
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(start, range(8))) == [1] * 8
    for thread in set(threading.enumerate()) - before:  # the attempts that lost would log into later tests
        if thread.name == "tickcast-kafka":
            thread.join(10)


def test_a_mute_address_is_not_blamed_on_tls(mute):
    with pytest.raises(LogError, match="no broker answered") as caught:
        KafkaLog(mute, timeout=1)
    assert "TLS" not in str(caught.value) and not isinstance(caught.value, RefusedError)
