"""Reads partitions by manual assignment, from given offsets."""

from collections.abc import Collection, Mapping, Sequence

from kafka import KafkaConsumer, TopicPartition

from tickcast.connectors.kafka.calls import Connection, plain_errors, quietly_close
from tickcast.connectors.log import Offsets, Partition, Reader, Record


class KafkaReader(Reader):
    def __init__(self, connection: Connection, positions: Offsets) -> None:
        self._partitions = {partition: TopicPartition(*partition) for partition in positions}
        self._positions = dict(positions)
        self._paused: set[Partition] = set()
        self._consumer = connection.open(
            KafkaConsumer,
            isolation_level="read_committed",
            auto_offset_reset="none",  # a lost position raises, where the default skips to the end
            enable_auto_commit=False,
            allow_auto_create_topics=False,
            metrics_enabled=False,
            max_poll_records=5000,
            fetch_max_bytes=16 * 2**20,
            # A broker gets one fetch at a time, so a fetch that waits on idle partitions holds up a backlog this long.
            fetch_max_wait_ms=100,
        )
        self._consumer.assign(list(self._partitions.values()))
        for partition, offset in positions.items():
            self._consumer.seek(self._partitions[partition], offset)

    def poll(self, seconds: float, paused: Collection[Partition] = ()) -> Mapping[Partition, Sequence[Record]]:
        with plain_errors("Reading"):
            if self._paused != (wanted := set(paused)):
                self._consumer.resume(*(self._partitions[partition] for partition in self._paused - wanted))
                self._consumer.pause(*(self._partitions[partition] for partition in wanted - self._paused))
                self._paused = wanted
            records: Mapping[Partition, Sequence[Record]] = self._consumer.poll(1000 * seconds)
            for partition, own in self._partitions.items():
                if (position := self._consumer.position(own, timeout_ms=0)) is not None:
                    self._positions[partition] = position
            return records

    def position(self, partition: Partition) -> int:
        return self._positions[partition]

    def seen_end(self, partition: Partition) -> int:
        return self._consumer.highwater(self._partitions[partition]) or 0

    def close(self) -> None:
        quietly_close(self._consumer.close)
