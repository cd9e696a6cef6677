"""What every clock does: it turns events into ticks, and says what is forecast at each and when the outcome is in."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from tickcast.engine.base.arrays import Bools, Floats
from tickcast.engine.base.counts import Counts
from tickcast.engine.base.settings import Settings
from tickcast.engine.base.stateful import Stateful
from tickcast.engine.base.times import NEVER
from tickcast.engine.densities.density import Density
from tickcast.engine.events import Event
from tickcast.engine.features.series import Features
from tickcast.engine.spec import PipelineSpec


@dataclass(slots=True)
class Tick:
    """One step of a pipeline, as an expert's `update` gets it. Transformed values come from `Context.feature`.

    Attributes
    ----------
    index : int
        The tick's number, from 0.
    time : int
        The origin of its forecasts, in microseconds since 1970, UTC.
    values : mapping
        By series, the values that came, before any transform. It has only series that some model reads.
    outside : mapping
        The outside forecasts that came, by expert, target and horizon.

    Examples
    --------
    >>> import tickcast
    >>> tick = tickcast.Tick(index=0, time=1704153600000000, values={"SPX": 4742.83})
    >>> tick.values.get("VIX") is None
    True
    """

    index: int
    time: int
    values: Mapping[str, float]
    outside: Mapping[tuple[str, str, int], Density | float] = field(default_factory=dict)


class Slot(NamedTuple):
    """A forecast to be made. `due` is the clock's own key for its outcome; `outcome_time` is None until it is known."""

    horizon: int
    due: int
    outcome_time: int | None


class Outcomes(NamedTuple):
    """What happened to the targets for which `arrived` (targets,) holds. NaN for the others, or if never known."""

    time: int
    values: Floats
    arrived: Bools


class Clock(Stateful, ABC):
    Settings: ClassVar[type[Settings]]
    gives_vintages: ClassVar[bool] = False  # if so, only an expert that `reads_releases` can run on it

    def __init__(self, settings: Any, config: PipelineSpec, features: Features, counts: Counts) -> None:
        self.config = config
        self.features = features
        self.counts = counts
        self.outside_experts: set[str] = set()  # models add the names they want to hear from
        self.end = -NEVER  # a replay that is cut short sets it: nothing that was held back is published from then on

    @abstractmethod
    def accept(self, event: Event) -> Iterator[Tick]:
        """The ticks that an event closes. The pipeline finishes each one before it asks for the next."""

    @abstractmethod
    def slots(self, tick: Tick) -> Sequence[tuple[Slot, Bools]]:
        """The forecasts to make now, by horizon, each with the targets (targets,) that it is for.

        Called once for each tick, after the outcomes. Targets are in the order of `features.targets`.
        """

    @abstractmethod
    def outcomes(self, tick: Tick, slot: Slot, pending: Bools) -> Outcomes | None:
        """Those outcomes of an earlier slot's `pending` targets that are now in, or None if there are none.

        `pending` covers the targets that there were then, and so do the outcomes.
        """

    @property
    @abstractmethod
    def is_waiting(self) -> bool:
        """Whether it holds data that an `Idle` event might turn into a tick."""

    def hears(self, series: str) -> bool:
        """Whether a series can matter to this pipeline. Others do not keep its idle timer from firing."""
        return True

    def input_series(self) -> set[str]:
        """The series that the data must hold."""
        return set(self.features.required)

    def is_target(self, series: str) -> bool:
        return self.config.targets_everything or series in self.config.targets

    def output_name(self, target: str) -> str:
        """What the outputs' `pipeline` column says for a target."""
        return self.config.output_name(target)

    def lessons(self, outcomes: Floats) -> Floats:
        """The outcomes from which combiners and the calibration learn. The others are NaN here, but still scored."""
        return outcomes
