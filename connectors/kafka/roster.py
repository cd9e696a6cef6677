"""Tells clients when the cluster has dropped a broker.

A frozen broker keeps its sockets open. The cluster replaces it within `broker.session.timeout.ms`, but kafka-python
would wait out a whole request timeout on each connection to it, one after another. Shorter timeouts would cure that
at the price of failing large messages on slow links.
"""

import contextlib
import threading
from typing import Any

from kafka import KafkaAdminClient

from tickcast.connectors.kafka.calls import Connection, in_thread, quietly_close
from tickcast.connectors.kafka.internals import hang_up

_EVERY_SECONDS = 0.5
_ALONE_SECONDS = 10  # while the cluster has only ever had one broker
_ANSWER_SECONDS = 1  # the broker that was asked may be the frozen one; the next question goes to another
_MAX_UNANSWERED = 10


class Roster:
    """Watches on a thread and a client of its own. `brokers` are those known at the start."""

    def __init__(self, connection: Connection, brokers: set[int]) -> None:
        self._connection, self._seen = connection, set(brokers)
        self._closed = threading.Event()
        threading.Thread(target=self._watch, name="tickcast-roster", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _rest(self) -> bool:
        """False once it is closed."""
        return not self._closed.wait(_EVERY_SECONDS if len(self._seen) > 1 else _ALONE_SECONDS)

    def _watch(self) -> None:
        while self._rest():
            with contextlib.suppress(Exception):  # the clients that do the work report an outage
                admin = self._connection.open(KafkaAdminClient)
                try:
                    self._follow(admin)
                finally:
                    quietly_close(admin.close)

    def _follow(self, admin: Any) -> None:
        unanswered = 0
        while unanswered < _MAX_UNANSWERED and self._rest():
            try:
                cluster = in_thread(admin.describe_cluster).result(_ANSWER_SECONDS)
            except Exception:
                unanswered += 1
                continue
            unanswered, present = 0, {one["broker_id"] for one in cluster["brokers"] if not one.get("is_fenced")}
            self._seen.update(one["broker_id"] for one in cluster["brokers"])
            if gone := self._seen - present:
                for client in self._connection.clients():
                    with contextlib.suppress(Exception):  # it may be closing
                        hang_up(client, gone)
