"""What is published after a correction. It has its own topic, so no reader of the others meets a forecast twice."""

from collections.abc import Iterable, Iterator, Sequence

from tickcast.connectors.log import Message
from tickcast.connectors.messages.outputs import Outputs
from tickcast.connectors.messages.wire import Fields, pack, unpack
from tickcast.engine.base.times import to_iso
from tickcast.engine.pipeline import Pipeline
from tickcast.engine.results import TickResult
from tickcast.live.corrections import Change

_MAX_LISTED = 20  # changes, in each message


def standing(pipeline: Pipeline, outputs: Outputs) -> list[Message]:
    """The messages of the forecasts whose outcome is still to come."""
    result = TickResult(pipeline.ticks, 0, forecast_batches=[batch for batch, _ in pipeline.waiting_batches()])
    return [message for message in outputs.of_tick(result) if message.topic == outputs.topics.forecasts]


def changed_since(before: Iterable[Message], after: Iterable[Message]) -> list[Message]:
    """Diagnostics are left out of it, since a forecast that was restored from a snapshot has none."""

    def figures(message: Message) -> bytes:
        return pack("", unpack(message.value or b"") | {"diagnostics": None}, "msgpack")

    known = set(map(figures, before))
    return [message for message in after if figures(message) not in known]


def revisions(
    messages: Iterable[Message], number: int, changes: Sequence[Change], outputs: Outputs
) -> Iterator[Message]:
    """Forecasts and books' risk, as revisions."""
    marks = {"revision": number, "corrected": [described(change) for change in changes[:_MAX_LISTED]]}
    for message in messages:
        fields = unpack(message.value or b"")
        if (kind := fields.pop("type")) in ("forecast", "book_risk"):
            raw = pack("revision", {"revises": kind, **fields, **marks}, outputs.wire_format)
            yield Message(outputs.topics.revisions, message.key, raw)


def described(change: Change) -> Fields:
    return {"series": change.series, "time": to_iso(change.time), "was": change.was, "value": change.value}
