"""The log on Apache Kafka, through kafka-python."""

import threading
from collections.abc import Callable, Collection, Mapping
from typing import TypeVar

from kafka import KafkaAdminClient, OffsetAndMetadata, OffsetSpec, TopicPartition, errors

from tickcast.connectors.inspection import Inspection
from tickcast.connectors.kafka.administration import create_topics, inspect, is_absent, raise_if_failed
from tickcast.connectors.kafka.calls import Connection, plain_errors, quietly_close
from tickcast.connectors.kafka.internals import known_brokers
from tickcast.connectors.kafka.membership import KafkaMembership
from tickcast.connectors.kafka.reader import KafkaReader
from tickcast.connectors.kafka.roster import Roster
from tickcast.connectors.kafka.writer import KafkaWriter
from tickcast.connectors.log import Log, LogError, Offsets, Partition, Topic

Result = TypeVar("Result")

_MAX_QUESTIONS = 10_000


class KafkaLog(Log):
    """`timeout` bounds each call, and a group drops a member that is silent for `session_timeout`; both in seconds."""

    def __init__(self, brokers: str, timeout: float = 30.0, session_timeout: float = 10.0) -> None:
        self.connection = Connection(brokers, timeout)
        self.session_timeout = session_timeout
        self._lock = threading.Lock()
        self._admin: KafkaAdminClient | None = self._open_admin()
        self._roster = Roster(self.connection, known_brokers(self._admin))

    def create(self, topics: Mapping[str, Mapping[str, str]]) -> None:
        self._ask("Making topics", lambda admin: create_topics(admin, topics))

    def inspect(
        self, topics: Collection[str], groups: Collection[str] = (), transactional_ids: Collection[str] = ()
    ) -> Inspection:
        return self._ask("Inspecting topics", lambda admin: inspect(admin, topics, groups, transactional_ids))

    def describe(self, topics: Collection[str]) -> dict[str, Topic]:
        described = self._ask("Looking up topics", lambda admin: admin.describe_topics(list(topics)))
        with plain_errors("Looking up topics"):
            for topic in described:
                if is_absent(topic):
                    raise LogError(f"The topic '{topic['name']}' does not exist.")
                raise_if_failed(topic)
        return {topic["name"]: Topic(str(topic.get("topic_id")), len(topic["partitions"])) for topic in described}

    def starts(self, partitions: Collection[Partition]) -> Offsets:
        return self._offsets(partitions, OffsetSpec.EARLIEST)

    def ends(self, partitions: Collection[Partition]) -> Offsets:
        return self._offsets(partitions, OffsetSpec.LATEST)

    def reader(self, positions: Offsets) -> KafkaReader:
        return KafkaReader(self.connection, positions)

    def writer(self, transactional_id: str | None = None) -> KafkaWriter:
        return KafkaWriter(self.connection, transactional_id)

    def join(self, group: str, topics: Collection[str]) -> KafkaMembership:
        return KafkaMembership(self.connection, group, topics, self.session_timeout)

    def trim(self, partition: Partition, before: int) -> None:
        self._ask("Deleting records", lambda admin: admin.delete_records({TopicPartition(*partition): before}))

    def mark(self, group: str, positions: Offsets) -> None:
        def mark(admin: KafkaAdminClient) -> None:
            offsets = {TopicPartition(*key): OffsetAndMetadata(offset, "", -1) for key, offset in positions.items()}
            for error in admin.alter_group_offsets(group, offsets).values():
                if error is not errors.NoError:
                    raise error(group)

        self._ask("Recording offsets", mark)

    def close(self) -> None:
        self._roster.close()
        self._drop(self._admin)

    def _offsets(self, partitions: Collection[Partition], which: OffsetSpec) -> Offsets:
        wanted = {TopicPartition(*partition): which for partition in partitions}
        found = self._ask("Looking up offsets", lambda admin: admin.list_partition_offsets(wanted))
        return {(topic, number): answer.offset for (topic, number), answer in found.items()}

    def _open_admin(self) -> KafkaAdminClient:
        """All pipelines share it. Past the default of five questions at once, kafka-python fails the next."""
        return self.connection.open(KafkaAdminClient, max_in_flight_requests_per_connection=_MAX_QUESTIONS)

    def _ask(self, action: str, call: Callable[[KafkaAdminClient], Result]) -> Result:
        """The admin client has its own connections, so a question never queues behind a reader's long fetch."""
        with self._lock:
            admin = self._admin = self._admin or self._open_admin()
        try:
            return self.connection.bounded(action, lambda: call(admin))
        except LogError as error:
            if not isinstance(error.__cause__, errors.BrokerResponseError):  # else it works, and others are using it
                self._drop(admin)
            raise

    def _drop(self, admin: KafkaAdminClient | None) -> None:
        if admin is self._admin:
            self._admin = None
        if admin is not None:
            quietly_close(admin.close)
