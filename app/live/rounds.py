"""Decoded input, as it waits in a queue for each partition."""

import itertools
import operator
from bisect import bisect_left
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from tickcast.connectors.log import Partition
from tickcast.connectors.messages.outputs import DeadLetter
from tickcast.connectors.messages.wire import MAX_INPUT
from tickcast.engine.base.times import NEVER, to_iso
from tickcast.engine.events import Data, Frame, Observation, arrival
from tickcast.engine.positions import Positions

Source: TypeAlias = tuple[Partition, int]  # where a message lies: its partition and offset

_OWN_OFFSET = -1
_ARRIVAL = operator.attrgetter("arrival")
_OVERHEAD = 100  # bytes counted for each message beside its own, so that a flood of empty ones is bounded too


@dataclass(slots=True)
class Round:
    """Messages with one `arrival`. `offset` is that of the first. `events`, `messages` and `sources` go together.

    A lone observation, as most trades are, has no list of `sources` of its own: they all share one, which gives
    their partition, and `_OWN_OFFSET`.
    """

    arrival: int
    offset: int
    events: list[Data]
    messages: list[bytes]
    sources: list[Source]
    dead: list[DeadLetter] | tuple[()]
    size: int

    @property
    def moves_time(self) -> bool:
        """Positions and dead letters close no period."""
        return any(not isinstance(event, Positions) for event in self.events)

    def absorb(self, other: "Round") -> None:
        self.events += other.events
        self.messages += other.messages
        self.sources = self._located()
        self.sources += other._located()
        self.size += other.size
        if other.dead:
            self.dead = self.dead or []
            self.dead += other.dead

    def _located(self) -> list[Source]:
        is_shared = len(self.sources) == 1 and self.sources[0][1] == _OWN_OFFSET
        return [(self.sources[0][0], self.offset)] if is_shared else self.sources

    def too_late(self, start: int, end: int, series: set[str]) -> list[DeadLetter]:
        """Of the messages from `start` to before `end`, those that hold these series."""
        letters = []
        for place, event in enumerate(self.events[start:end], start):
            if isinstance(event, Frame) or (isinstance(event, Observation) and event.series in series):
                name = event.series if isinstance(event, Observation) else min(series)
                detail = f"The value of '{name}' for {to_iso(event.time)} is too old to be used or corrected."
                letters.append(DeadLetter.of(*self._located()[place], "too_late", detail, self.messages[place]))
        return letters

    def reject(self, cause: str, detail: str) -> None:
        pairs = zip(self._located(), self.messages, strict=True)
        letters = [DeadLetter.of(*source, cause, detail, raw) for source, raw in pairs]
        self.dead = sorted([*self.dead, *letters], key=operator.attrgetter("offset"))
        self.arrival, self.events, self.messages, self.sources = NEVER, [], [], []


@dataclass(slots=True, eq=False)
class Queue:
    """`end` is the partition's end when last asked, and `is_behind` says that the reader has not reached it.

    `reached` is the arrival of the last data that was handed out.
    """

    rounds: deque[Round] = field(default_factory=deque)
    size: int = 0
    end: int = 0
    is_behind: bool = False
    reached: int = NEVER

    def pop(self) -> Round:
        first = self.rounds.popleft()
        self.size -= first.size
        if first.events:
            self.reached = first.arrival
        return first

    def pop_before(self, rival: float, most: int, room: int) -> list[Round]:
        """At least one. While the partition is behind, its last round may go on in what is unread, and stays."""
        taken = list(itertools.islice(self.rounds, min(most, len(self.rounds) - self.is_behind)))
        if taken[1:] and max(map(_ARRIVAL, taken)) >= rival:
            taken = list(itertools.takewhile(lambda one: one.arrival < rival, taken))
        totals = list(itertools.accumulate([one.size for one in taken]))
        del taken[bisect_left(totals, room) + 1 :]
        for _ in taken:
            self.rounds.popleft()
        self.size -= totals[len(taken) - 1]
        self.reached = next((one.arrival for one in reversed(taken) if one.events), self.reached)
        return taken

    def add_observations(self, partition: Partition, offsets: list[int], raws: list[Any], events: list[Any]) -> None:
        """`events` are observations that arrive at their own time."""
        times = [event.time for event in events]
        cuts = [0, *itertools.compress(range(1, len(times)), map(operator.ne, times[1:], times)), len(times)]
        shared = [(partition, _OWN_OFFSET)]
        rounds = [
            Round(times[at], offsets[at], [events[at]], [raws[at]], shared, (), len(raws[at]) + _OVERHEAD)
            if end == at + 1
            else _round_of(partition, offsets[at:end], raws[at:end], events[at:end])
            for at, end in itertools.pairwise(cuts)
        ]
        if self.rounds and (last := self.rounds[-1]).arrival == times[0] and last.size < MAX_INPUT:
            last.absorb(rounds.pop(0))
        self.rounds.extend(rounds)
        self.size += _size(raws)

    def add(self, source: Source, raw: bytes, event: Data) -> None:
        self._append(Round(arrival(event), source[1], [event], [raw], [source], (), len(raw) + _OVERHEAD))

    def add_dead(self, letter: DeadLetter) -> None:
        time = self.rounds[-1].arrival if self.rounds else NEVER
        self._append(Round(time, letter.offset, [], [], [], [letter], len(letter.head) + _OVERHEAD))

    def _append(self, new: Round) -> None:
        if self.rounds and (last := self.rounds[-1]).arrival == new.arrival and last.size < MAX_INPUT:
            last.absorb(new)
        else:
            self.rounds.append(new)
        self.size += new.size


def _round_of(partition: Partition, offsets: list[int], raws: list[bytes], events: list[Any]) -> Round:
    sources = list(zip(itertools.repeat(partition), offsets))
    return Round(events[0].time, offsets[0], events, raws, sources, (), _size(raws))


def _size(raws: Sequence[bytes]) -> int:
    return sum(map(len, raws)) + _OVERHEAD * len(raws)
