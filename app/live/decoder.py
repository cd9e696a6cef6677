"""Input records to events, or to dead letters."""

from collections.abc import Sequence

from tickcast.connectors.log import Partition, Record
from tickcast.connectors.messages.foreign.translator import Translator
from tickcast.connectors.messages.inputs import decode_event, decode_observations
from tickcast.connectors.messages.outputs import DeadLetter
from tickcast.connectors.messages.wire import RejectedError
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.events import Data
from tickcast.live.rounds import Queue
from tickcast.live.settings import LiveSettings, seconds

_DECODED_TOGETHER = 500  # messages; an unusual one costs only so many their shortcut


class Decoder:
    """Raises TickcastError if a `[live.decode]` table cannot work. No time may be after `latest`."""

    def __init__(self, settings: LiveSettings) -> None:
        self._skips, self._translators = settings.skip, {}
        for topic, table in settings.decode.items():
            try:
                self._translators[topic] = Translator(table, seconds(settings.timeout))
            except TickcastError as error:
                raise TickcastError(f"live.decode.{topic}: {error}") from None

    def decode(self, partition: Partition, record: Record, latest: int) -> tuple[bytes, Data] | DeadLetter:
        """The message for the journal, which is always tickcast's own, and its event."""
        raw, translator = record.value, self._translators.get(partition[0])
        try:
            for skip in self._skips:
                if skip.meets(partition, record.offset, record.offset):
                    raise RejectedError("skipped", f"It was skipped by live.skip: {skip.reason}")
            own = translator.translate(record) if translator else raw
            event = decode_event(own, latest)
        except RejectedError as error:
            return DeadLetter.of(partition, record.offset, error.cause, str(error), raw)
        assert own is not None
        return own, event

    def enqueue(self, queue: Queue, partition: Partition, records: Sequence[Record], latest: int) -> None:
        for start in range(0, len(records), _DECODED_TOGETHER):
            some = records[start : start + _DECODED_TOGETHER]
            raws = [record.value for record in some]
            is_skipped = any(skip.meets(partition, some[0].offset, some[-1].offset) for skip in self._skips)
            is_plain = not is_skipped and partition[0] not in self._translators
            if is_plain and (events := decode_observations(raws, latest)):
                queue.add_observations(partition, [record.offset for record in some], raws, events)
                continue
            for record in some:
                if isinstance(found := self.decode(partition, record, latest), DeadLetter):
                    queue.add_dead(found)
                else:
                    queue.add((partition, record.offset), *found)
