"""Reads a pipeline's input partitions, and merges them by event time."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from tickcast.connectors.log import LogError, Offsets, Partition, Record
from tickcast.connectors.messages.inputs import decode_event
from tickcast.connectors.messages.outputs import DeadLetter
from tickcast.connectors.messages.wire import MAX_INPUT, RejectedError
from tickcast.engine.base.times import NEVER, parse_duration
from tickcast.engine.events import Data, arrival
from tickcast.live.services import Services
from tickcast.live.settings import seconds

_OVERHEAD = 100  # bytes counted for each message beside its own, so that a flood of empty ones is bounded too
MAX_BUFFERED = 4 * 2**20  # bytes of one partition, beyond which it is not polled


@dataclass(slots=True)
class Round:
    """Messages with one `arrival`. `messages[i]` holds the bytes of `events[i]`; `offset` is that of the first."""

    arrival: int
    offset: int
    events: list[Data]
    messages: list[bytes]
    dead: list[DeadLetter]
    size: int = 0


@dataclass(slots=True)
class _Queue:
    """`end` is the partition's end when last asked, and `is_behind` says that the reader has not reached it."""

    rounds: deque[Round] = field(default_factory=deque)
    size: int = 0
    end: int = 0
    is_behind: bool = False

    def pop(self) -> Round:
        first = self.rounds.popleft()
        self.size -= first.size
        return first


def _pop_together(queues: Sequence[_Queue]) -> Round:
    merged = queues[0].pop()
    for queue in queues[1:]:
        if merged.size < MAX_INPUT:
            other = queue.pop()
            merged.events += other.events
            merged.messages += other.messages
            merged.dead += other.dead
            merged.size += other.size
    return merged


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
        full = [partition for partition, queue in self._queues.items() if queue.size >= MAX_BUFFERED]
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

    def rounds(self) -> Iterator[Round]:
        """Those that are ready. Each is handed out only as it is asked for."""
        while (turn := self._next_turn()) is not None:
            queues, rival = turn
            if len(queues) > 1:
                yield _pop_together(queues)
                continue
            [queue] = queues
            spare = int(queue.is_behind)  # its last round may go on in what is unread
            while len(queue.rounds) > spare and queue.rounds[0].arrival < rival:
                yield queue.pop()

    def _next_turn(self) -> tuple[list[_Queue], float] | None:
        """The queues whose first round is the earliest, and the arrival of the next queue's."""
        heads = sorted({queue.rounds[0].arrival for queue in self._queues.values() if queue.rounds})
        if not heads or any(self._may_hold_more(queue, heads[0]) for queue in self._queues.values()):
            return None
        first = [queue for queue in self._queues.values() if queue.rounds and queue.rounds[0].arrival == heads[0]]
        return first, heads[1] if len(heads) > 1 else math.inf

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
                if last is None or last.size >= MAX_INPUT:
                    queue.rounds.append(last := Round(last.arrival if last else NEVER, record.offset, [], [], []))
                last.dead.append(letter := DeadLetter.of(partition, record.offset, error.cause, str(error), raw))
                size = len(letter.head) + _OVERHEAD
            else:
                assert raw is not None
                arrived = arrival(event)
                if last is None or last.arrival != arrived or last.size >= MAX_INPUT:
                    queue.rounds.append(last := Round(arrived, record.offset, [], [], []))
                last.events.append(event)
                last.messages.append(raw)
                size = len(raw) + _OVERHEAD
            last.size += size
            queue.size += size
