"""Reads a pipeline's input partitions, and merges them by event time."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from tickcast.connectors.log import LogError, Offsets, Partition, Record
from tickcast.connectors.messages.inputs import decode_event
from tickcast.connectors.messages.outputs import DeadLetter
from tickcast.connectors.messages.wire import LARGEST_INPUT, RejectedError
from tickcast.engine.events import Data, arrival
from tickcast.engine.times import NEVER, parse_duration
from tickcast.live.services import Services
from tickcast.live.settings import seconds

_OVERHEAD = 100  # bytes counted for each message beside its own, so that a flood of empty ones is bounded too
MOST_BUFFERED = 4 * 2**20  # bytes of one partition, beyond which it is not polled


@dataclass(slots=True)
class Round:
    """Messages with one `arrival`. `messages[i]` holds the bytes of `events[i]`; `offset` is that of the first."""

    arrival: int
    offset: int
    events: list[Data] = field(default_factory=list)
    messages: list[bytes] = field(default_factory=list)
    dead: list[DeadLetter] = field(default_factory=list)
    size: int = 0

    def absorb(self, other: "Round") -> None:
        self.events += other.events
        self.messages += other.messages
        self.dead += other.dead
        self.size += other.size


@dataclass(slots=True)
class _Queue:
    """`end` is the partition's end when last asked, and `is_behind` says that the reader has not reached it."""

    rounds: deque[Round] = field(default_factory=deque)
    size: int = 0
    end: int = 0
    is_behind: bool = False


class Intake:
    """Hands out the earliest waiting round, once no partition can still hold an earlier message.

    So a backlog is fed as a replay would feed it, however it is fetched. A partition with nothing unread holds up
    nothing. Within a partition the order is never changed.
    """

    def __init__(self, services: Services, positions: Offsets) -> None:
        self._log, self._host = services.log, services.host
        self._future = parse_duration(services.settings.future)
        self._queues = {partition: _Queue() for partition in sorted(positions)}
        self._patience = 2 * seconds(services.settings.timeout)
        self._reached, self._moved_at = dict(positions), self._host.elapsed()
        self._reader = services.log.reader(positions)

    def fill(self, wait: float) -> None:
        """Waits at most so many seconds for input."""
        full = [partition for partition, queue in self._queues.items() if queue.size >= MOST_BUFFERED]
        polled = self._reader.poll(wait, full)
        for partition, records in polled.items():
            self._enqueue(partition, records)
        if polled:
            # Asked after the poll, so that all that was written before these records is counted.
            ends = self._log.ends(self._queues) if len(self._queues) > 1 else {}
            for partition, queue in self._queues.items():
                queue.end = ends[partition] if ends else self._reader.seen_end(partition)
        for partition, queue in self._queues.items():
            queue.is_behind = self._reader.position(partition) < queue.end

    def next_round(self) -> Round | None:
        earliest = min((queue.rounds[0].arrival for queue in self._queues.values() if queue.rounds), default=None)
        if earliest is None or any(self._may_hold_more(queue, earliest) for queue in self._queues.values()):
            return None
        merged = None
        for queue in self._queues.values():
            if queue.rounds and queue.rounds[0].arrival == earliest:
                if merged is not None and merged.size >= LARGEST_INPUT:
                    break
                own = queue.rounds.popleft()
                queue.size -= own.size
                if merged is None:
                    merged = own
                else:
                    merged.absorb(own)
        return merged

    @property
    def is_behind(self) -> bool:
        return any(queue.is_behind for queue in self._queues.values())

    def positions(self) -> Offsets:
        """For each partition, the offset before which every message has been handed out."""
        return {
            partition: queue.rounds[0].offset if queue.rounds else self._reader.position(partition)
            for partition, queue in self._queues.items()
        }

    def lag(self) -> int:
        """How many offsets are still to be handed out. It asks the broker, and raises if the reader is stuck."""
        ends, positions = self._log.ends(self._queues), self.positions()
        lag = sum(max(ends[partition] - position, 0) for partition, position in positions.items())
        if not lag or positions != self._reached:
            self._reached, self._moved_at = positions, self._host.elapsed()
        elif self._host.elapsed() - self._moved_at > self._patience:
            raise LogError("Input is waiting but cannot be read. Has a producer left a transaction open?")
        return lag

    def close(self) -> None:
        self._reader.close()

    @staticmethod
    def _may_hold_more(queue: _Queue, earliest: int) -> bool:
        """Whether the unread part of a partition may belong before or in this round."""
        rounds = queue.rounds
        return queue.is_behind and (not rounds or (len(rounds) == 1 and rounds[0].arrival == earliest))

    def _enqueue(self, partition: Partition, records: Sequence[Record]) -> None:
        queue, latest = self._queues[partition], self._host.now() + self._future
        last = queue.rounds[-1] if queue.rounds else None
        for record in records:
            raw = record.value
            try:
                event = decode_event(raw, latest)
            except RejectedError as error:
                if last is None or last.size >= LARGEST_INPUT:
                    queue.rounds.append(last := Round(last.arrival if last else NEVER, record.offset))
                last.dead.append(letter := DeadLetter.of(partition, record.offset, error.cause, str(error), raw))
                size = len(letter.head) + _OVERHEAD
            else:
                assert raw is not None
                arrived = arrival(event)
                if last is None or last.arrival != arrived or last.size >= LARGEST_INPUT:
                    queue.rounds.append(last := Round(arrived, record.offset))
                last.events.append(event)
                last.messages.append(raw)
                size = len(raw) + _OVERHEAD
            last.size += size
            queue.size += size
