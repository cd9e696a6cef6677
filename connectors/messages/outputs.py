"""What a worker publishes. A number that is not finite goes as null, which JSON can hold."""

import base64
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from tickcast.connectors.kafka.topics import Topics
from tickcast.connectors.log import Message, Partition
from tickcast.connectors.messages.wire import Fields, Format, pack
from tickcast.engine.base.times import to_iso
from tickcast.engine.results import Forecast, Score, TickResult
from tickcast.engine.spec import PUBLISHED

_HEAD_BYTES = 1024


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
        for score in result.scores:
            yield self._message(self.topics.scores, "score", _score_fields(score))
        for forecast in result.forecasts:
            names, summary = _names(forecast, forecast.outcome_time), _finite(forecast.summary())
            details = {"density": forecast.density.to_dict(), "diagnostics": _finite(forecast.diagnostics)}
            yield self._message(self.topics.forecasts, "forecast", names | summary | details)
            if forecast.model == PUBLISHED:
                risk = {name: value for name, value in summary.items() if name.startswith(("var_", "es_"))}
                yield self._message(self.topics.risk, "risk", names | risk)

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
        return self._message(self.topics.dead_letters, "dead_letter", fields)

    def _message(self, topic: str, kind: str, fields: Fields) -> Message:
        return Message(topic, fields["pipeline"].encode(), pack(kind, fields, self.wire_format))


def _names(forecast: Forecast, outcome_time: int | None) -> Fields:
    return {
        "pipeline": forecast.pipeline,
        "model": forecast.model,
        "horizon": forecast.horizon,
        "origin": to_iso(forecast.origin),
        "outcome_time": None if outcome_time is None else to_iso(outcome_time),
    }


def _score_fields(score: Score) -> Fields:
    numbers = {"actual": score.actual, "log_score": score.log_score, "crps": score.crps, "pit": score.pit}
    return _names(score.forecast, score.outcome_time) | _finite(numbers)


def _finite(numbers: Mapping[str, float]) -> Fields:
    return {name: float(value) if math.isfinite(value) else None for name, value in numbers.items()}
