"""The two ends of a live run, as a user sees them: events in, and messages out."""

import math
import time
import uuid
from collections.abc import Iterable, Iterator

import numpy as np

from tickcast.connectors.log import Closing, Log, Message, partitions_of
from tickcast.connectors.messages.inputs import encode_event
from tickcast.connectors.messages.wire import MAX_INPUT, Fields, RejectedError, unpack
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import NEVER, to_iso
from tickcast.engine.events import Data, Frame, arrival
from tickcast.live.settings import LiveSettings

_ROUTE = b"feed"  # one partition, which keeps the order; each message has its own key, so compaction drops none
_BATCH_BYTES = 2**20


class Feeder:
    """Publishes to the first own input topic. `sent` counts the messages stored; `last` is the last one's arrival."""

    def __init__(self, log: Log, settings: LiveSettings) -> None:
        self.log, self.settings = log, settings
        own = [topic for topic in settings.topics.inputs if topic not in settings.topics.foreign]
        if not own:
            raise TickcastError(
                "Every input topic has another producer's messages. Add one of your own to live.inputs."
            )
        self.topic = own[0]
        self.sent, self.last = 0, NEVER
        self._stop_wanted = False

    def stop(self) -> None:
        """Makes `publish` return before the next arrival. Safe in a signal handler or another thread."""
        self._stop_wanted = True

    def publish(self, events: Iterable[Data], speed: float = math.inf) -> int | None:
        """At most `speed` arrival times a second. If it was stopped, it returns the first arrival that was not sent."""
        self.log.create({self.topic: {}})
        batch: list[Message] = []
        run = uuid.uuid4().hex[:12]
        size, current, due = 0, NEVER, time.monotonic()
        with self.log.writer() as writer:

            def flush() -> None:
                if batch:
                    writer.write(batch)
                    self.sent, self.last = self.sent + len(batch), current
                    batch.clear()

            for event in events:
                if (arrived := arrival(event)) != current:
                    if size >= _BATCH_BYTES or due > time.monotonic() or self._stop_wanted:
                        flush()
                        size = 0
                    if not self._wait_until(due):
                        return arrived
                    current, due = arrived, due + 1 / speed
                if not (isinstance(event, Frame) and np.isnan(event.values).all()):
                    key = f"{run}-{self.sent + len(batch)}".encode()
                    batch.append(Message(self.topic, key, raw := self._encode(event), _ROUTE))
                    size += len(raw)
            flush()
        return None

    def _wait_until(self, due: float) -> bool:
        while not self._stop_wanted and (left := due - time.monotonic()) > 0:
            time.sleep(min(left, 0.1))
        return not self._stop_wanted

    def _encode(self, event: Data) -> bytes:
        raw = encode_event(event, self.settings.format)
        if len(raw) > MAX_INPUT:
            raise TickcastError(
                f"The data of {to_iso(arrival(event))} makes a message of {len(raw):,} bytes, and the limit is "
                f"{MAX_INPUT:,}. Feed fewer series."
            )
        return raw


class Tail(Closing):
    """Reads the committed messages of an output topic: all that it holds, or only those from now on."""

    def __init__(self, log: Log, topic: str, from_start: bool = True) -> None:
        self._log = log
        self._partitions = partitions_of(log.describe([topic]))
        self._reader = log.reader((log.starts if from_start else log.ends)(self._partitions))

    def poll(self, seconds: float) -> list[Fields]:
        messages = []
        for (topic, number), records in self._reader.poll(seconds).items():
            for record in records:
                try:
                    messages.append(unpack(record.value or b""))
                except RejectedError as error:
                    raise TickcastError(f"Offset {record.offset} of '{topic}', partition {number}: {error}") from None
        return messages

    def so_far(self) -> Iterator[Fields]:
        """Up to the topic's present end."""
        ends = self._log.ends(self._partitions)
        while any(self._reader.position(partition) < end for partition, end in ends.items()):
            yield from self.poll(0.02)

    def close(self) -> None:
        self._reader.close()
