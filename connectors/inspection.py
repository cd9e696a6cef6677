"""What a log can say of how its topics are kept, and of what this user may do."""

from collections.abc import Mapping
from dataclasses import dataclass, field

SAFE_REPLICAS, SAFE_IN_SYNC = 3, 2


@dataclass(frozen=True)
class TopicFacts:
    """`replicas` and `in_sync` are those of the worst partition.

    `settings` has Kafka's keys, and is empty if it may not be read. `rights` has Kafka's operations, such as `READ`,
    and is None if the log does not say.
    """

    partitions: int = 1
    replicas: int = 1
    in_sync: int = 1
    settings: Mapping[str, str] = field(default_factory=dict)
    rights: frozenset[str] | None = None


@dataclass(frozen=True)
class Inspection:
    """An absent topic is left out. `refused` has the groups and transactional ids that this user may not use."""

    brokers: int
    topics: Mapping[str, TopicFacts]
    refused: frozenset[str] = frozenset()
