"""A log inside the process, with Kafka's offsets, transactions and fencing: for the demo, and for simulation."""

import itertools
import threading
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from tickcast.connectors.inspection import Inspection, TopicFacts
from tickcast.connectors.log import Log, LogError, Membership, Message, Offsets, Partition, Reader, Topic, Writer

_MAX_RECORDS = 1000  # of one partition in one poll


@dataclass(slots=True)
class _Entry:
    offset: int
    value: bytes | None
    status: Literal["open", "visible", "hidden"]
    key: bytes | None = None
    timestamp: int = -1


@dataclass
class _Stored:
    start: int = 0
    entries: list[_Entry] = field(default_factory=list)

    @property
    def end(self) -> int:
        return self.start + len(self.entries)


class MemoryLog(Log):
    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.topics: dict[str, Topic] = {}
        self.settings: dict[str, dict[str, str]] = {}
        self.stored: dict[Partition, _Stored] = {}
        self.writers: dict[str, MemoryWriter] = {}  # the one of each id that is not fenced
        self.groups: dict[str, list[_MemoryMembership]] = {}
        self.marks: dict[str, Offsets] = {}
        self._ids = itertools.count(1)

    def create(self, topics: Mapping[str, Mapping[str, str]], partitions: int = 1) -> None:
        with self.changed:
            for name in topics:
                if name not in self.topics:
                    self.topics[name] = Topic(str(next(self._ids)), partitions)
                    self.settings[name] = dict(topics[name])
                    self.stored |= {(name, number): _Stored() for number in range(partitions)}

    def describe(self, topics: Collection[str]) -> dict[str, Topic]:
        try:
            return {name: self.topics[name] for name in topics}
        except KeyError as error:
            raise LogError(f"The topic {error} does not exist.") from None

    def inspect(
        self, topics: Collection[str], groups: Collection[str] = (), transactional_ids: Collection[str] = ()
    ) -> Inspection:
        found = (name for name in topics if name in self.topics)
        return Inspection(
            1, {name: TopicFacts(self.topics[name].partitions, settings=self.settings[name]) for name in found}
        )

    def starts(self, partitions: Collection[Partition]) -> Offsets:
        return {partition: self.stored[partition].start for partition in partitions}

    def ends(self, partitions: Collection[Partition]) -> Offsets:
        with self.changed:
            return {partition: self.stored[partition].end for partition in partitions}

    def reader(self, positions: Offsets) -> "MemoryReader":
        return MemoryReader(self, positions)

    def writer(self, transactional_id: str | None = None) -> "MemoryWriter":
        writer = MemoryWriter(self, transactional_id)
        if transactional_id is not None:
            with self.changed:
                if earlier := self.writers.get(transactional_id):
                    earlier.end_transaction(commit=False)
                self.writers[transactional_id] = writer
        return writer

    def join(self, group: str, topics: Collection[str]) -> Membership:
        return _MemoryMembership(self.groups.setdefault(group, []), frozenset(topics))

    def trim(self, partition: Partition, before: int) -> None:
        with self.changed:
            stored = self.stored[partition]
            if before > stored.start:
                del stored.entries[: before - stored.start]
                stored.start = before

    def mark(self, group: str, positions: Offsets) -> None:
        self.marks[group] = dict(positions)

    def close(self) -> None:
        pass


class MemoryReader(Reader):
    def __init__(self, log: MemoryLog, positions: Offsets) -> None:
        self.log, self.positions = log, dict(positions)

    def poll(self, seconds: float, paused: Collection[Partition] = ()) -> dict[Partition, list[_Entry]]:
        def read() -> dict[Partition, list[_Entry]]:
            wanted = (partition for partition in self.positions if partition not in paused)
            return {partition: records for partition in wanted if (records := self.take(partition))}

        with self.log.changed:
            return self.log.changed.wait_for(read, seconds)

    def take(self, partition: Partition, max_records: int = _MAX_RECORDS) -> list[_Entry]:
        """Reads past markers and aborted records, and stops at an open transaction."""
        stored, position = self.log.stored[partition], self.positions[partition]
        if not stored.start <= position <= stored.end:
            raise LogError(f"Offset {position} of {partition} is out of range.")
        first = position - stored.start
        settled = list(
            itertools.takewhile(lambda entry: entry.status != "open", stored.entries[first : first + max_records])
        )
        self.positions[partition] += len(settled)
        return [entry for entry in settled if entry.status == "visible"]

    def position(self, partition: Partition) -> int:
        return self.positions[partition]

    def seen_end(self, partition: Partition) -> int:
        return self.log.ends([partition])[partition]

    def close(self) -> None:
        pass


class MemoryWriter(Writer):
    def __init__(self, log: MemoryLog, transactional_id: str | None) -> None:
        self.log, self.id = log, transactional_id
        self._open: dict[Partition, list[_Entry]] = {}

    def write(self, messages: Sequence[Message], check: Callable[[], None] = lambda: None) -> int:
        with self.log.changed:
            offsets = [self.append(message) for message in messages]
            check()
            self.end_transaction(commit=True)
        return offsets[0]

    def append(self, message: Message) -> int:
        self._refuse_if_fenced()
        topic = self.log.describe([message.topic])[message.topic]
        partition = (message.topic, zlib.crc32(message.route or message.key) % topic.partitions)
        stored = self.log.stored[partition]
        entry = _Entry(stored.end, message.value, "visible" if self.id is None else "open", message.key)
        stored.entries.append(entry)
        if self.id is not None:
            self._open.setdefault(partition, []).append(entry)
        return entry.offset

    def end_transaction(self, commit: bool) -> None:
        """Leaves a marker in each partition that was written to."""
        with self.log.changed:
            self._refuse_if_fenced()
            for partition, entries in self._open.items():
                for entry in entries:
                    entry.status = "visible" if commit else "hidden"
                stored = self.log.stored[partition]
                stored.entries.append(_Entry(stored.end, None, "hidden"))
            self._open = {}
            self.log.changed.notify_all()

    def _refuse_if_fenced(self) -> None:
        if self.id is not None and self.log.writers[self.id] is not self:
            raise LogError(f"A newer writer has taken over {self.id}.")

    def close(self) -> None:
        pass


class _MemoryMembership(Membership):
    def __init__(self, members: list["_MemoryMembership"], topics: frozenset[str]) -> None:
        self.members, self.topics = members, topics
        members.append(self)

    def assigned(self) -> frozenset[str]:
        members, load, mine = list(self.members), Counter[Membership](), set()
        for topic in sorted({topic for member in members for topic in member.topics}):
            owner = min((member for member in members if topic in member.topics), key=load.__getitem__)
            load[owner] += 1
            if owner is self:
                mine.add(topic)
        return frozenset(mine)

    def close(self) -> None:
        self.members.remove(self)
