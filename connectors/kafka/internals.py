"""Every use of kafka-python's private attributes. tests/connectors/kafka/test_internals.py holds a release to them."""

from collections.abc import Collection
from typing import Any

from kafka import KafkaProducer, errors


def _manager(client: Any) -> Any:
    return (client._sender if isinstance(client, KafkaProducer) else client)._client._manager


def known_brokers(client: Any) -> set[int]:
    """By the client's last metadata. Asks nobody."""
    return {broker.node_id for broker in _manager(client).cluster.brokers()}


def hang_up(client: Any, brokers: Collection[int]) -> None:
    """Fails what the client has asked of these brokers, so that it looks up their successors and asks those."""
    manager, names = _manager(client), {str(broker) for broker in brokers}

    async def close() -> None:
        for node, connection in list(manager._conns.items()):
            if str(node).removeprefix("coordinator-") in names:
                connection.close(errors.KafkaConnectionError(f"Broker {node} has left the cluster"))
        if known_brokers(client).intersection(brokers):
            manager.cluster.request_update()

    if not manager.closed:
        manager.call_soon(close)  # on the client's own I/O thread


def stop_sending(producer: KafkaProducer) -> None:
    """`close` flushes first, and if that raises it leaves the sending thread running."""
    producer._sender.force_close()
