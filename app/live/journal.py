"""A pipeline's journal: what it was fed, in order. Its state is a function of the committed journal alone."""

from collections.abc import Collection, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import msgpack
import numpy as np

from tickcast.connectors.log import LogError, Message, Offsets, Partition
from tickcast.connectors.messages.inputs import decode_event, decode_observations
from tickcast.connectors.messages.outputs import DeadLetter
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import NEVER
from tickcast.engine.events import Data, Event, Frame, Idle, Observation
from tickcast.live.services import Services
from tickcast.live.settings import seconds

VERSION = 2  # 2 added decisions. A record without any is still written as 1
_POLL_SECONDS = 0.02  # short, as the marker that ends a journal moves the position but does not end a poll

Decision: TypeAlias = dict[str, Any]  # its `kind` is `window`, `correction`, `set_aside` or `config`
Step: TypeAlias = list[bytes] | int | Decision  # a list is messages that arrived together; an int the idle timer's time


@dataclass(frozen=True)
class Cursor:
    """Where a pipeline stands in its inputs, after `records` journal records.

    `had_until` is the last arrival in the replay that it was started from: input up to there is not fed again.
    """

    records: int = 0
    topic_ids: dict[str, str] = field(default_factory=dict)
    positions: Offsets = field(default_factory=dict)
    had_until: int = NEVER

    def positions_in(self, topics: Collection[str]) -> Offsets:
        return {partition: offset for partition, offset in self.positions.items() if partition[0] in topics}

    def to_fields(self) -> dict[str, Any]:
        return vars(self) | {"positions": [[*partition, offset] for partition, offset in self.positions.items()]}

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "Cursor":
        positions = {(topic, number): offset for topic, number, offset in fields["positions"]}
        return cls(fields["records"], fields["topic_ids"], positions, fields["had_until"])


@dataclass(frozen=True)
class Entry:
    """One journal record. `cursor` and `ticks` are as after it. Only the first has the config's `identity`."""

    steps: list[Step]
    cursor: Cursor
    ticks: int
    identity: dict[str, Any] | None = None

    def message(self, topic: str) -> Message:
        version = VERSION if dict in map(type, self.steps) else 1
        return Message(topic, b"", msgpack.packb({"v": version, **vars(self), "cursor": self.cursor.to_fields()}))


def events_of(step: list[bytes] | int) -> Sequence[Event]:
    if isinstance(step, int):
        return [Idle(step)]
    return as_frames((len(step) > 1 and decode_observations(step)) or list(map(decode_event, step)))


def set_aside(letters: Iterable[DeadLetter]) -> list[Step]:
    """The step that puts on record which sound messages were left out, if any were."""
    runs: dict[tuple[Partition, str, str], list[int]] = {}
    for letter in letters:
        if letter.cause in ("skipped", "time_jump"):
            runs.setdefault((letter.partition, letter.cause, letter.detail), []).append(letter.offset)
    found = [
        {"topic": topic, "partition": number, "offset": at[0], "through": at[-1], "cause": cause, "detail": detail}
        for ((topic, number), cause, detail), at in runs.items()
    ]
    return [{"kind": "set_aside", "ranges": found}] if found else []


def as_frames(events: Sequence[Data]) -> Sequence[Data]:
    """Neighbouring observations of different series at one time become one frame, as they do in a replay."""
    if len(events) == 1:
        return events
    joined: list[Data] = []
    values: dict[str, float] = {}
    time, known_at = NEVER, None
    for event in events:
        if isinstance(event, Observation):
            if values and (event.time != time or event.known_at != known_at or event.series in values):
                joined.append(_frame(values, time, known_at))
                values = {}
            values[event.series], time, known_at = event.value, event.time, event.known_at
        else:
            joined += [_frame(values, time, known_at), event] if values else [event]
            values = {}
    return [*joined, _frame(values, time, known_at)] if values else joined


def _frame(values: dict[str, float], time: int, known_at: int | None) -> Frame:
    return Frame(tuple(values), time, np.array(list(values.values())), known_at)


class Journal:
    """The journal as it stands at this moment: from the offset `start` to before `end`."""

    def __init__(self, services: Services, pipeline: str) -> None:
        self.services = services
        self.topic = services.settings.topics.journal(pipeline)
        self.partition = (self.topic, 0)
        self.id, partitions = services.log.describe([self.topic])[self.topic]
        if partitions != 1:
            raise TickcastError(f"The journal '{self.topic}' has {partitions} partitions. It must have exactly one.")
        self.start, self.end = self._bounds()

    def _bounds(self) -> tuple[int, int]:
        log = self.services.log
        return log.starts([self.partition])[self.partition], log.ends([self.partition])[self.partition]

    @contextmanager
    def while_unchanged(self) -> Iterator[None]:
        """A worker that was fenced in its recovery sees snapshots from its future. What it concludes is not final."""
        try:
            yield
        except TickcastError as error:
            if self._bounds() != (self.start, self.end):
                raise LogError(f"Another worker wrote to the journal '{self.topic}' while it was read.") from error
            raise

    def entries(self, first: int) -> Generator[tuple[int, Entry], None, None]:
        """The committed records from an offset on, each with its own.

        The reader's position tells when to stop. A record's offset cannot, since the log ends in a transaction marker.
        """
        if first >= self.end:
            return
        elapsed, patience = self.services.host.elapsed, 2 * seconds(self.services.settings.timeout)
        with self.services.log.reader({self.partition: first}) as reader:
            moved = elapsed()
            while (position := reader.position(self.partition)) < self.end:
                for record in reader.poll(_POLL_SECONDS).get(self.partition, ()):
                    if record.offset < self.end:
                        yield record.offset, self._parse(record.offset, record.value)
                if reader.position(self.partition) > position:
                    moved = elapsed()
                elif elapsed() - moved > patience:
                    raise LogError(f"The journal '{self.topic}' cannot be read beyond offset {position}.")

    def _parse(self, offset: int, raw: bytes | None) -> Entry:
        where = f"The record at offset {offset} of the journal '{self.topic}'"
        try:
            fields = msgpack.unpackb(raw)
            if (version := fields["v"]) <= VERSION:
                return Entry(fields["steps"], Cursor.from_fields(fields["cursor"]), fields["ticks"], fields["identity"])
        except (ValueError, TypeError, LookupError):
            raise TickcastError(f"{where} is not tickcast's. Only workers may write to a journal.") from None
        raise TickcastError(f"{where} has version {version}, and this release reads up to {VERSION}: upgrade tickcast.")
