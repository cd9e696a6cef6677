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
    """What a model may know of the pipeline that runs it. Ask for features and shared work in `__init__`.

    Attributes
    ----------
    name : str
        The model's name in the config.
    target : str
        The series that this instance forecasts. Each target has its own.
    config : PipelineSpec
        The top-level keys, such as `horizons` and `cumulative`.

    Examples
    --------
    >>> import tickcast
    >>> class Implied(tickcast.Expert):
    ...     def __init__(self, settings, context: tickcast.Context):
    ...         super().__init__(settings, context)
    ...         self.sd = context.feature("VIX | times(0.063)")  # from percent a year to percent a day
    ...     def predict(self, horizon):
    ...         terms = horizon if self.context.config.cumulative else 1
    ...         if self.sd.value > 0:
    ...             return tickcast.Prediction(tickcast.Density.normal(0.0, self.sd.value * terms**0.5))
    >>> _ = tickcast.register("implied", Implied)
    >>> pipeline = tickcast.create_pipeline({"models": {"combined": {"kind": "implied"}}}, target="SPX")
    >>> pipeline.feed([tickcast.Frame(["SPX", "VIX"], "2024-01-02", [0.4, 20.0])])[0].forecasts[0].density
    Density(mean=0, sd=1.26, components=1)
    """

    target: str

    def feature(self, expression: str = TARGET) -> Feature:
        """A transformed series, which the pipeline moves on before each tick's `update`.

        Parameters
        ----------
        expression : str, default "target"
            A series and its steps, such as `vix | log`. The word `target` is the target after the pipeline's transform.

        Returns
        -------
        Feature
            Its `value` is that of the current tick, or NaN if there is none.
        """
        return self.features.of_target(self.target, expression)

    def random_key(self, *counters: int) -> int:
        """A 63-bit seed that repeats from run to run, and differs by the config's seed, pipeline, target and model.

        Parameters
        ----------
        *counters : int
            What else it should differ by, such as `tick.index`.
        """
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
