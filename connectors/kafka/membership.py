"""A place in the consumer group that shares out the pipelines. It reads no records."""

import logging
import threading
from collections.abc import Collection
from typing import Any

from kafka import ConsumerRebalanceListener, KafkaConsumer, TopicPartition
from kafka.coordinator.assignors.cooperative_sticky import CooperativeStickyAssignor

from tickcast.connectors.kafka.calls import Connection, plain_errors, quietly_close
from tickcast.connectors.log import LogError, Membership
from tickcast.engine.base.errors import TickcastError

# A join that completes between two polls is thrown away and begun again, so short polls with work between them
# rebalance for ever. This consumer has a thread to itself, which does nothing but poll long.
_POLL_SECONDS = 20
_RETRY_SECONDS = 1
_log = logging.getLogger(__name__)


class _EveryTopic:
    """Stands in for the leader's metadata, which lacks a topic that only a new member names. Each has one partition."""

    def __init__(self, members: Collection[Any]) -> None:
        self._topics = {topic for member in members for topic in member.metadata.topics}

    def topics(self) -> set[str]:
        return self._topics

    def partitions_for_topic(self, _topic: str) -> set[int]:
        return {0}


class _Assignor(CooperativeStickyAssignor):  # type: ignore[misc]
    """Moves only the pipelines that must move. It hears of every finished join, which a listener does not."""

    assigned: frozenset[str] | None = None

    def assign(self, _cluster: Any, members: Collection[Any]) -> Any:
        return super().assign(_EveryTopic(members), members)

    def on_assignment(self, assignment: Any, generation: int) -> None:
        super().on_assignment(assignment, generation)
        self.assigned = frozenset(partition.topic for partition in assignment.partitions())

    def forget(self) -> None:
        """A claim to what was lost would keep the group from giving it to anyone else."""
        self.member_assignment = self.assigned = None


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs on the client's I/O thread, so it only sets flags."""

    def __init__(self, consumer: KafkaConsumer, assignor: _Assignor) -> None:
        self.consumer, self.assignor = consumer, assignor

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        self.consumer.pause(*assigned)

    def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        pass

    def on_partitions_lost(self, lost: Collection[TopicPartition]) -> None:
        self.assignor.forget()


class KafkaMembership(Membership):
    def __init__(self, connection: Connection, group: str, topics: Collection[str], session_timeout: float) -> None:
        self._connection, self._group, self._topics = connection, group, list(topics)
        self._session_ms = int(1000 * session_timeout)
        self._assignor = _Assignor()
        self._consumer: KafkaConsumer | None = None
        self._refusal: TickcastError | None = None
        self._closed = threading.Event()
        threading.Thread(target=self._stay, name="tickcast-group", daemon=True).start()

    def assigned(self) -> frozenset[str] | None:
        if self._refusal:
            raise self._refusal
        return self._assignor.assigned

    def close(self) -> None:
        self._closed.set()
        self._leave()

    def _stay(self) -> None:
        while not self._closed.is_set() and not self._refusal:
            try:
                self._join_and_poll()
            except TickcastError as error:
                self._refusal = error
            except LogError as error:
                if not self._closed.is_set():
                    _log.warning("%s Joining the group again.", error)
            self._leave()
            self._closed.wait(_RETRY_SECONDS)

    def _join_and_poll(self) -> None:
        self._assignor = _Assignor()
        self._consumer = consumer = self._connection.open(
            KafkaConsumer,
            group_id=self._group,
            partition_assignment_strategy=[self._assignor],
            session_timeout_ms=self._session_ms,
            heartbeat_interval_ms=min(self._session_ms // 4, 1000),  # also how soon it hears of a rebalance
            max_poll_interval_ms=3000 * _POLL_SECONDS,
            enable_auto_commit=False,
            allow_auto_create_topics=False,
            metrics_enabled=False,
        )
        with plain_errors("Joining the group"):
            consumer.subscribe(self._topics, listener=_Listener(consumer, self._assignor))
            while not self._closed.is_set():
                consumer.poll(1000 * _POLL_SECONDS)

    def _leave(self) -> None:
        consumer, self._consumer = self._consumer, None
        self._assignor.forget()
        if consumer is not None:
            quietly_close(lambda: consumer.close(timeout_ms=2000))
