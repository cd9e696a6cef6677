"""What a worker publishes. A number that is not finite goes as null, which JSON can hold."""

import base64
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import itemgetter

import msgspec
import numpy as np

from tickcast.connectors.kafka.topics import Topics
from tickcast.connectors.log import Message, Partition
from tickcast.connectors.messages.wire import VERSION, Fields, Format, pack
from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.times import to_iso
from tickcast.engine.columns import SCORE_NAMES, ForecastBatch, ScoreBatch, read_tick, summary_names
from tickcast.engine.densities.batch import Densities
from tickcast.engine.densities.density import Density
from tickcast.engine.models.diagnostics import Diagnostics
from tickcast.engine.results import TickResult
from tickcast.engine.spec import PUBLISHED

_HEAD_BYTES = 1024
_ROW_NAMES = tuple(Density.normal(0.0, 1.0).to_dict())
_ENCODERS: dict[Format, Callable[[Fields], bytes]] = {"msgpack": msgspec.msgpack.encode, "json": msgspec.json.encode}


@dataclass(slots=True)
class DeadLetter:
    """An input that was not fed, and why. `head` is its first bytes."""

    partition: Partition
    offset: int
    cause: str
    detail: str
    size: int = 0
    head: bytes = b""

    @classmethod
    def of(cls, partition: Partition, offset: int, cause: str, detail: str, raw: bytes | None) -> "DeadLetter":
        return cls(partition, offset, cause, detail, len(raw or b""), (raw or b"")[:_HEAD_BYTES])


@dataclass(frozen=True)
class Outputs:
    """Each message's key is its `pipeline`, so one pipeline's messages stay in order."""

    topics: Topics
    wire_format: Format

    def of_tick(self, result: TickResult) -> Iterator[Message]:
        """The scores and then the forecasts, each by target. They are encoded from columns, a batch at a time."""
        read_tick(result.score_batches, result.forecast_batches)
        for batches in (map(self._scores, result.score_batches), map(self._forecasts, result.forecast_batches)):
            yield from map(itemgetter(1), sorted(itertools.chain.from_iterable(batches), key=itemgetter(0)))

    def _scores(self, batch: ScoreBatch) -> Iterator[tuple[int, Message]]:
        rows = batch.present.nonzero()[0]
        if not rows.size:
            return
        fields, names = _head("score", batch.forecasts, batch.outcome_time), ("actual", *SCORE_NAMES)
        numbers = np.concatenate([batch.actual[rows, None], batch.scores[rows]], axis=1)
        topic, encode = self.topics.scores, _ENCODERS[self.wire_format]
        for row, values in zip(rows.tolist(), _finite(numbers), strict=True):
            pipeline = fields["pipeline"] = batch.forecasts.pipelines[row]
            fields.update(zip(names, values, strict=True))
            yield row, Message(topic, pipeline.encode(), encode(fields))

    def _forecasts(self, batch: ForecastBatch) -> Iterator[tuple[int, Message]]:
        rows = batch.present.nonzero()[0]
        if not rows.size:
            return
        fields, names = _head("forecast", batch, batch.outcome_time), summary_names(batch.levels)
        risk = fields | {"type": "risk"}
        risk_names = [name for name in names if name.startswith(("var_", "es_")) and batch.model == PUBLISHED]
        topic, risk_topic, encode = self.topics.forecasts, self.topics.risk, _ENCODERS[self.wire_format]
        details = _densities(batch.densities, rows), _diagnostics(batch.diagnostics, rows)
        for row, values, density, diagnostics in zip(
            rows.tolist(), _finite(batch.summary[rows]), *details, strict=True
        ):
            pipeline = fields["pipeline"] = risk["pipeline"] = batch.pipelines[row]
            fields.update(zip(names, values, strict=True), density=density, diagnostics=diagnostics)
            yield row, Message(topic, pipeline.encode(), encode(fields))
            if risk_names:
                risk.update({name: fields[name] for name in risk_names})
                yield row, Message(risk_topic, pipeline.encode(), encode(risk))

    def of_dead_letter(self, pipeline: str, letter: DeadLetter) -> Message:
        fields = {
            "pipeline": pipeline,
            "topic": letter.partition[0],
            "partition": letter.partition[1],
            "offset": letter.offset,
            "cause": letter.cause,
            "detail": letter.detail,
            "size": letter.size,
            "head": base64.b64encode(letter.head).decode(),
        }
        return Message(self.topics.dead_letters, pipeline.encode(), pack("dead_letter", fields, self.wire_format))


def _head(kind: str, batch: ForecastBatch, outcome_time: int | None) -> Fields:
    return {
        "v": VERSION,
        "type": kind,
        "pipeline": "",
        "model": batch.model,
        "horizon": int(batch.horizon),
        "origin": to_iso(batch.origin),
        "outcome_time": None if outcome_time is None else to_iso(outcome_time),
    }


def _densities(densities: Densities, rows: Ints) -> Iterator[Fields]:
    """What `Density.to_dict` gives for each."""
    components, counts = densities.on_host()
    for row, count in zip(rows.tolist(), counts[rows].tolist(), strict=True):
        if row in densities.regional:
            yield densities.regional[row].to_dict()
        else:
            yield dict(zip(_ROW_NAMES, components[row, :, :count].tolist(), strict=True))


def _diagnostics(diagnostics: Diagnostics, rows: Ints) -> Iterator[Fields]:
    """A NaN is a figure that the target does not have, and is left out."""
    names = diagnostics.names
    values = diagnostics.on_host()[rows] if names else np.empty((rows.size, 0))
    for own, absent in zip(_finite(values), np.isnan(values).tolist(), strict=True):
        fields = dict(zip(names, own, strict=True))
        yield (
            {name: fields[name] for name, gap in zip(names, absent, strict=True) if not gap} if any(absent) else fields
        )


def _finite(numbers: Floats) -> list[list[float | None]]:
    is_finite = np.isfinite(numbers)
    rows: list[list[float | None]] = (
        numbers if is_finite.all() else np.where(is_finite, numbers, np.array(None))
    ).tolist()
    return rows
