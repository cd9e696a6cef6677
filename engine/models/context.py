"""What a model may know of the pipeline that runs it."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar, cast

from tickcast.engine.base.counts import Counts
from tickcast.engine.base.device import Device
from tickcast.engine.clocks.protocol import Clock
from tickcast.engine.features.expressions import TARGET, parse_expression
from tickcast.engine.features.series import Feature, Features
from tickcast.engine.models.learner import Learner
from tickcast.engine.spec import PipelineSpec

SomeLearner = TypeVar("SomeLearner", bound=Learner)


@dataclass(frozen=True, slots=True)
class Context:
    """`name` is the model's and `target` the series it forecasts. Ask for features and shared work in `__init__`."""

    name: str
    target: str
    config: PipelineSpec
    device: Device
    clock: Clock
    features: Features
    counts: Counts
    learners: dict[str, Learner]
    is_reported: bool = True

    def feature(self, expression: str = TARGET) -> Feature:
        """A transformed series, such as `vix | log`. The word `target` is the target after the pipeline's transform."""
        series, steps = parse_expression(expression)
        if series == TARGET:
            return self.features.get(self.target, self.features.transform + steps)
        return self.features.of_source(series, steps)

    def shared(self, key: str, build: Callable[[], SomeLearner]) -> SomeLearner:
        """The pipeline's one learner under `key`, for all models and targets. It is updated before the models are.

        The key is stored in checkpoints, so build it from the settings that differ from their defaults.
        """
        if key not in self.learners:
            self.learners[key] = build()
        return cast("SomeLearner", self.learners[key])

    def random_key(self, *counters: int) -> int:
        """A 63-bit key for counter-based draws, from the seed, pipeline, target, model and `counters` (the tick)."""
        words = repr((self.config.seed, self.config.name, self.target, self.name, *map(int, counters)))
        return int.from_bytes(hashlib.blake2b(words.encode(), digest_size=8).digest()) >> 1
