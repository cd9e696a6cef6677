"""What a model may know of the pipeline that runs it."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import TypeVar, cast

import numpy as np

from tickcast.engine.base.arrays import Ints
from tickcast.engine.base.counts import Counts
from tickcast.engine.base.device import Device
from tickcast.engine.clocks.protocol import Clock
from tickcast.engine.features.expressions import TARGET
from tickcast.engine.features.series import Feature, Features, Panel
from tickcast.engine.models.learner import Learner
from tickcast.engine.spec import PipelineSpec

SomeLearner = TypeVar("SomeLearner", bound=Learner)


@dataclass(frozen=True, slots=True, kw_only=True)
class _Shared:
    """What is the same for every target."""

    name: str
    config: PipelineSpec
    device: Device
    clock: Clock
    features: Features
    counts: Counts
    learners: dict[str, Learner]
    is_reported: bool = True

    def shared(self, key: str, build: Callable[[], SomeLearner]) -> SomeLearner:
        """The pipeline's one learner under `key`, for all models and targets. It is updated before the models are.

        The key is stored in checkpoints, so build it from the settings that differ from their defaults.
        """
        if key not in self.learners:
            self.learners[key] = build()
        return cast("SomeLearner", self.learners[key])

    def _key(self, target: str, *counters: int) -> int:
        words = repr((self.config.seed, self.config.name, target, self.name, *map(int, counters)))
        return int.from_bytes(hashlib.blake2b(words.encode(), digest_size=8).digest()) >> 1


@dataclass(frozen=True, slots=True, kw_only=True)
class Context(_Shared):
    """`name` is the model's and `target` the series it forecasts. Ask for features and shared work in `__init__`."""

    target: str

    def feature(self, expression: str = TARGET) -> Feature:
        """A transformed series, such as `vix | log`. The word `target` is the target after the pipeline's transform."""
        return self.features.of_target(self.target, expression)

    def random_key(self, *counters: int) -> int:
        """A 63-bit key for counter-based draws, from the seed, pipeline, target, model and `counters` (the tick)."""
        return self._key(self.target, *counters)


@dataclass(frozen=True, slots=True, kw_only=True)
class BatchContext(_Shared):
    """The context of a model that serves all targets at once."""

    @property
    def targets(self) -> list[str]:
        """In the order of every batch's rows. The list only grows."""
        return self.features.targets.names

    def feature(self, expression: str = TARGET) -> Panel:
        """`Context.feature` for each target: its `values` are (targets,)."""
        return self.features.of_targets(expression)

    def random_keys(self, rows: Iterable[int], counters: Iterable[int]) -> Ints:
        """`Context.random_key` for each of these targets, with a counter for each."""
        keys = [self._key(self.targets[row], counter) for row, counter in zip(rows, counters, strict=True)]
        return np.array(keys, np.int64)

    def of(self, target: str) -> Context:
        return Context(target=target, **{field.name: getattr(self, field.name) for field in fields(self)})
