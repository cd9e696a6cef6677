"""What a worker needs of a partitioned log. Kafka is one such, and `MemoryLog` another."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple, Protocol, Self, TypeAlias

from tickcast.connectors.inspection import Inspection

Partition: TypeAlias = tuple[str, int]  # a topic, and a partition's number
Offsets: TypeAlias = dict[Partition, int]


class LogError(ConnectionError):
    """The client that raised it is not to be used again. If it was a commit, its result is unknown."""


class RefusedError(LogError):
    """A broker answered, and the credentials or the certificate failed. That is no outage."""


class Message(NamedTuple):
    """Messages of one topic and key go to one partition. A `route`, if given, chooses it in place of the key."""

    topic: str
    key: bytes
    value: bytes | None
    route: bytes | None = None


class Record(Protocol):
    @property
    def offset(self) -> int: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def key(self) -> bytes | None: ...
    @property
    def timestamp(self) -> int:
        """Milliseconds since 1970, or -1."""


class Topic(NamedTuple):
    """A topic that is deleted and made again has a new `id`."""

    id: str
    partitions: int


class Closing(ABC):
    @abstractmethod
    def close(self) -> None:
        """Does not raise."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Reader(Closing):
    """Reads committed records. Offsets have gaps, where transactions left markers or were aborted."""

    @abstractmethod
    def poll(self, seconds: float, paused: Collection[Partition] = ()) -> Mapping[Partition, Sequence[Record]]:
        """Returns as soon as there are records. Raises LogError if a position is no longer in the log."""

    @abstractmethod
    def position(self, partition: Partition) -> int:
        """The offset from which the next poll reads."""

    @abstractmethod
    def seen_end(self, partition: Partition) -> int:
        """The partition's end as of the last records read from it. Asks nobody."""


class Writer(Closing):
    @abstractmethod
    def write(self, messages: Sequence[Message], check: Callable[[], None] = lambda: None) -> int:
        """Returns the first message's offset once all are stored: as one transaction, if the writer has an id.

        `check` runs while they are on their way, and may raise LogError to keep the transaction from being committed.
        """


class Membership(Closing):
    @abstractmethod
    def assigned(self) -> frozenset[str] | None:
        """The topics that are this member's, or None while it is not in the group. It may be out of date."""


class Log(Closing):
    """Safe to share between threads; a reader or writer is not. Every wait is bounded."""

    @abstractmethod
    def create(self, topics: Mapping[str, Mapping[str, str]]) -> None:
        """Makes those that are absent, each with one partition, safe replication and the given topic settings."""

    @abstractmethod
    def describe(self, topics: Collection[str]) -> dict[str, Topic]:
        """Raises LogError if one is absent."""

    @abstractmethod
    def inspect(
        self, topics: Collection[str], groups: Collection[str] = (), transactional_ids: Collection[str] = ()
    ) -> Inspection:
        """How the topics are kept, and what this user may do. It changes nothing."""

    @abstractmethod
    def starts(self, partitions: Collection[Partition]) -> Offsets:
        """The first offsets that are still kept."""

    @abstractmethod
    def ends(self, partitions: Collection[Partition]) -> Offsets:
        """The offsets after all that is written, open transactions included."""

    @abstractmethod
    def reader(self, positions: Offsets) -> Reader: ...

    @abstractmethod
    def writer(self, transactional_id: str | None = None) -> Writer:
        """With an id, it fences every earlier writer of that id, and aborts a transaction that one left open."""

    @abstractmethod
    def join(self, group: str, topics: Collection[str]) -> Membership:
        """The group gives each topic to one of the members that name it."""

    @abstractmethod
    def trim(self, partition: Partition, before: int) -> None:
        """Deletes the records before an offset."""

    @abstractmethod
    def mark(self, group: str, positions: Offsets) -> None:
        """Records a group's offsets."""


def partitions_of(topics: Mapping[str, Topic]) -> list[Partition]:
    return [(name, number) for name, topic in sorted(topics.items()) for number in range(topic.partitions)]
