"""Reads a pipeline's input partitions, and merges them by event time."""

import math
from collections.abc import Sequence

from tickcast.connectors.log import LogError, Offsets
from tickcast.connectors.messages.wire import MAX_INPUT
from tickcast.engine.base.times import parse_duration
from tickcast.engine.pipeline import Pipeline
from tickcast.live.decoder import Decoder
from tickcast.live.jumps import Jumps
from tickcast.live.rounds import Queue, Round
from tickcast.live.services import Services
from tickcast.live.settings import seconds

MAX_BUFFERED = 4 * 2**20  # bytes of one partition, beyond which it is not polled
_MAX_TAKEN = 64 * 1024  # bytes, at which `take` adds no further round


def _pop_together(queues: Sequence[Queue]) -> Round:
    merged = queues[0].pop()
    for queue in queues[1:]:
        if merged.size < MAX_INPUT:
            merged.absorb(queue.pop())
    return merged


class Intake:
    """Hands out the earliest waiting round, once no partition can still hold an earlier message.

    So a backlog is fed as a replay would feed it, however it is fetched. A partition with nothing unread holds up
    nothing, unless `live.partition_wait` says so. Within a partition the order is never changed.
    """

    def __init__(self, services: Services, positions: Offsets, pipeline: Pipeline) -> None:
        self._log, self._host = services.log, services.host
        self._future = parse_duration(services.settings.future)
        self._queues = {partition: Queue() for partition in sorted(positions)}
        self._patience = 2 * seconds(services.settings.timeout)
        self._reached, self._moved_at = dict(positions), self._host.elapsed()
        self._decoder, self._jumps = Decoder(services.settings), Jumps(services, pipeline)
        self._partition_wait = seconds(services.settings.partition_wait)
        self._awaited_since: dict[Queue, float] = {}
        # A wait ends by `_known_at`, when the partitions' ends were last learnt, so a slow worker cuts none short.
        self._known_at, self._waits_until = self._moved_at, math.inf
        self._reader = services.log.reader(positions)

    def fill(self, wait: float) -> None:
        """Waits at most so many seconds for input."""
        full = [partition for partition, queue in self._queues.items() if queue.size >= MAX_BUFFERED]
        polled = self._reader.poll(wait, full)
        now, latest = self._host.elapsed(), self._host.now() + self._future
        for partition, records in polled.items():
            self._decoder.enqueue(self._queues[partition], partition, records, latest)
            self._awaited_since.pop(self._queues[partition], None)
        if polled or now >= self._waits_until:
            # Asked after the poll, so that all that was written before these records is counted.
            ends = self._log.ends(self._queues) if len(self._queues) > 1 or not polled else {}
            self._known_at = now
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
            new = [_pop_together(queues)] if queues[1:] else queues[0].pop_before(rival, most - len(taken), room)
            self._jumps.follow(new)
            taken += new
        return taken

    def _buffered(self) -> int:
        return sum([queue.size for queue in self._queues.values()])

    def _next_turn(self) -> tuple[list[Queue], float] | None:
        """The queues whose first round is the earliest, and the arrival before which one alone may go on."""
        self._waits_until = math.inf
        queues, doubted = self._queues.values(), self._doubted()
        heads = sorted({queue.rounds[0].arrival for queue in queues if queue.rounds})
        if not heads or any(self._may_hold_more(queue, heads[0]) for queue in queues):
            return None
        first = [queue for queue in queues if queue.rounds and queue.rounds[0].arrival == heads[0]]
        if (doubted and self._awaits_verdict(first, doubted)) or (self._partition_wait and self._awaits(heads[0])):
            return None
        unchecked = max(self._jumps.frontier + self._jumps.reach, heads[0]) + 1
        return first, min(heads[1], unchecked) if len(heads) > 1 else unchecked

    def _doubted(self) -> list[Queue]:
        """Those whose first round jumps in time, and may yet turn out to be wrong."""
        doubted, limit = [], self._jumps.frontier + self._jumps.reach
        for queue in self._queues.values():
            if queue.rounds and queue.rounds[0].arrival > limit:
                until = self._jumps.judge(queue, queue.size >= MAX_BUFFERED, self._known_at)
                if until is not None:
                    doubted.append(queue)
                    self._waits_until = min(self._waits_until, until)
        return doubted

    def _awaits_verdict(self, first: list[Queue], doubted: list[Queue]) -> bool:
        """Earlier data goes on meanwhile. So does a doubted round, if another partition has surely come as far."""
        if any(map(self._jumps.hides_earlier, doubted)):
            return True
        others = (queue for queue in self._queues.values() if queue.rounds and queue not in doubted)
        return any(queue in doubted for queue in first) and not any(queue.rounds[0].moves_time for queue in others)

    def _awaits(self, earliest: int) -> bool:
        """Whether a silent partition has yet to come this far. One that outlasts the wait is left until it speaks."""
        is_waiting = False
        for queue in self._queues.values():
            if not queue.rounds and queue.reached < earliest:
                until = self._awaited_since.setdefault(queue, self._host.elapsed()) + self._partition_wait
                if self._known_at < until:
                    is_waiting, self._waits_until = True, min(self._waits_until, until)
        return is_waiting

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
        if not lag or positions != self._reached or (self._waits_until < math.inf and not self.is_behind):
            self._reached, self._moved_at = positions, self._host.elapsed()
        elif self._host.elapsed() - self._moved_at > self._patience:
            raise LogError("Input is waiting but cannot be read. Has a producer left a transaction open?")
        return lag

    def close(self) -> None:
        self._reader.close()

    @staticmethod
    def _may_hold_more(queue: Queue, earliest: int) -> bool:
        """Whether the unread part of a partition may belong before or in this round."""
        rounds = queue.rounds
        return queue.is_behind and (not rounds or (len(rounds) == 1 and rounds[0].arrival == earliest))
