"""Writes messages, with a guard for each way in which kafka-python's producer can lose them."""

from collections.abc import Callable, Sequence
from typing import Any

from kafka import KafkaProducer
from kafka.partitioner.default import murmur2

from tickcast.connectors.kafka.calls import Connection, plain_errors, quietly_close
from tickcast.connectors.kafka.internals import stop_sending
from tickcast.connectors.kafka.topics import MAX_OUTPUT
from tickcast.connectors.log import LogError, Message, Writer

_MAX_UNSENT_BYTES = 4 * 2**20  # the producer's own queue has no bound


class KafkaWriter(Writer):
    def __init__(self, connection: Connection, transactional_id: str | None) -> None:
        self._connection = connection
        self._transactional = transactional_id is not None
        self._failed = False
        milliseconds = int(1000 * connection.timeout)
        self._producer = connection.open(
            KafkaProducer,
            transactional_id=transactional_id,
            transaction_timeout_ms=milliseconds,  # how long a dead worker can hold up readers, if nobody takes over
            max_block_ms=milliseconds,
            enable_idempotence=True,
            allow_auto_create_topics=False,
            metrics_enabled=False,
            max_request_size=MAX_OUTPUT,
            batch_size=256 * 1024,
            retry_backoff_ms=5,  # a transaction that follows closely on another is told to try again
        )
        if self._transactional:
            try:
                connection.bounded("Taking over the journal", self._producer.init_transactions)
            except BaseException:
                self.close()
                raise

    def write(self, messages: Sequence[Message], check: Callable[[], None] = lambda: None) -> int:
        # What a failed transaction held can leak into the producer's next. So there is no abort and no second try:
        # the next writer's start aborts it.
        if self._failed:
            raise LogError("This writer has failed before.")
        self._failed = True
        with plain_errors("Publishing"):
            futures = self._send(messages)
        # The watchdog's thread starts only now, while the first request is on its way.
        offset = self._connection.bounded("Publishing", lambda: self._commit(futures, check))
        self._failed = False
        return offset

    def _send(self, messages: Sequence[Message]) -> list[Any]:
        """Each wait here has a timeout of its own."""
        if self._transactional:
            self._producer.begin_transaction()
        futures, unsent = [], 0
        for topic, key, value, route in messages:
            place = {} if route is None else {"partition": self._partition(topic, route)}
            futures.append(self._producer.send(topic, value, key, **place))
            if (unsent := unsent + len(value or b"")) > _MAX_UNSENT_BYTES:
                self._producer.flush(self._connection.timeout)
                unsent = 0
        return futures

    def _partition(self, topic: str, route: bytes) -> int:
        """Where Kafka's own partitioner would put that key."""
        return int((murmur2(route) & 0x7FFFFFFF) % len(self._producer.partitions_for(topic)))

    def _commit(self, futures: list[Any], check: Callable[[], None]) -> int:
        check()
        self._producer.flush(self._connection.timeout)
        # A commit can return normally though a send failed and nothing is committed, so each is checked first.
        offsets = [future.get(self._connection.timeout).offset for future in futures]
        if self._transactional:
            self._producer.commit_transaction()
        return int(offsets[0])

    def close(self) -> None:
        quietly_close(self._close)

    def _close(self) -> None:
        stop_sending(self._producer)
        self._producer.close(timeout=1)
