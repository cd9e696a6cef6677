"""Reads a pipeline's input partitions, and merges them by event time."""

import itertools
import math
import operator
from bisect import bisect_left
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from tickcast.connectors.log import LogError, Offsets, Partition, Record
from tickcast.connectors.messages.inputs import decode_event, decode_observations
from tickcast.connectors.messages.outputs import DeadLetter
from tickcast.connectors.messages.wire import MAX_INPUT, RejectedError
from tickcast.engine.base.times import NEVER, parse_duration
from tickcast.engine.events import Data, arrival
from tickcast.live.services import Services
from tickcast.live.settings import seconds

_OVERHEAD = 100  # bytes counted for each message beside its own, so that a flood of empty ones is bounded too
MAX_BUFFERED = 4 * 2**20  # bytes of one partition, beyond which it is not polled
_DECODED_TOGETHER = 500  # messages; an unusual one costs only so many their shortcut
_MAX_TAKEN = 64 * 1024  # bytes, at which `take` adds no further round


@dataclass(slots=True)
class Round:
    """Messages with one `arrival`. `messages[i]` holds the bytes of `events[i]`; `offset` is that of the first."""

    arrival: int
    offset: int
    events: list[Data]
    messages: list[bytes]
    dead: list[DeadLetter] | tuple[()]
    size: int

    def absorb(self, other: "Round") -> None:
        self.events += other.events
        self.messages += other.messages
        self.size += other.size
        if other.dead:
            self.dead = self.dead or []
            self.dead += other.dead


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

    def pop_before(self, rival: float, most: int, room: int) -> list[Round]:
        """At least one. While the partition is behind, its last round may go on in what is unread, and stays."""
        ready = itertools.islice(self.rounds, min(most, len(self.rounds) - self.is_behind))
        taken = list(ready if rival == math.inf else itertools.takewhile(lambda one: one.arrival < rival, ready))
        totals = list(itertools.accumulate([one.size for one in taken]))
        del taken[bisect_left(totals, room) + 1 :]
        for _ in taken:
            self.rounds.popleft()
        self.size -= totals[len(taken) - 1]
        return taken

    def add_observations(self, records: Sequence[Record], raws: list[Any], events: list[Any]) -> None:
        """`events` are observations that arrive at their own time."""
        times = [event.time for event in events]
        cuts = [0, *itertools.compress(range(1, len(times)), map(operator.ne, times[1:], times)), len(times)]
        rounds = [
            Round(times[start], records[start].offset, [events[start]], [raws[start]], (), len(raws[start]) + _OVERHEAD)
            if end == start + 1
            else Round(
                times[start], records[start].offset, events[start:end], raws[start:end], (), _size(raws[start:end])
            )
            for start, end in itertools.pairwise(cuts)
        ]
        if self.rounds and (last := self.rounds[-1]).arrival == times[0] and last.size < MAX_INPUT:
            last.absorb(rounds.pop(0))
        self.rounds.extend(rounds)
        self.size += _size(raws)

    def add(self, partition: Partition, record: Record, latest: int) -> None:
        raw, last = record.value, self.rounds[-1] if self.rounds else None
        try:
            event = decode_event(raw, latest)
        except RejectedError as error:
            letter = DeadLetter.of(partition, record.offset, error.cause, str(error), raw)
            new = Round(last.arrival if last else NEVER, record.offset, [], [], [letter], len(letter.head) + _OVERHEAD)
        else:
            assert raw is not None
            new = Round(arrival(event), record.offset, [event], [raw], (), len(raw) + _OVERHEAD)
        if last and last.arrival == new.arrival and last.size < MAX_INPUT:
            last.absorb(new)
        else:
            self.rounds.append(new)
        self.size += new.size


def _size(raws: Sequence[bytes]) -> int:
    return sum(map(len, raws)) + _OVERHEAD * len(raws)


def _pop_together(queues: Sequence[_Queue]) -> Round:
    merged = queues[0].pop()
    for queue in queues[1:]:
        if merged.size < MAX_INPUT:
            merged.absorb(queue.pop())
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

    def take(self, most: int) -> list[Round]:
        """Up to so many of the rounds that are ready, in order."""
        taken: list[Round] = []
        full_at = self._buffered() - _MAX_TAKEN
        while len(taken) < most and (room := self._buffered() - full_at) > 0 and (turn := self._next_turn()):
            queues, rival = turn
            taken += [_pop_together(queues)] if queues[1:] else queues[0].pop_before(rival, most - len(taken), room)
        return taken

    def _buffered(self) -> int:
        return sum([queue.size for queue in self._queues.values()])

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
        for start in range(0, len(records), _DECODED_TOGETHER):
            some = records[start : start + _DECODED_TOGETHER]
            raws = [record.value for record in some]
            if events := decode_observations(raws, latest):
                queue.add_observations(some, raws, events)
            else:
                for record in some:
                    queue.add(partition, record, latest)
