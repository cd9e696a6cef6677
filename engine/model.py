"""The two protocols. An expert gives densities; a combiner turns other models' densities into one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import Field

from tickcast.engine.arrays import DeviceArray
from tickcast.engine.clock import Tick
from tickcast.engine.density import Density
from tickcast.engine.settings import Settings
from tickcast.engine.stateful import State, Stateful

if TYPE_CHECKING:
    from tickcast.engine.context import Context


@dataclass(slots=True)
class Members:
    """A bank's many densities, left on the device for a combiner that weighs them itself.

    `parts` (5, n) follows `tickcast.engine.parts`. A column keeps its place from tick to tick, and n only grows. Its
    weight is 1 if the member has a forecast, else 0 with finite filler. `features` (n, d) describes the members for
    clustering, where their own variance and degrees of freedom do not. Both are valid until the bank's next step.
    """

    parts: DeviceArray
    features: DeviceArray | None = None


@dataclass(slots=True)
class Prediction:
    """`diagnostics` are published beside the density, named `group/item` or `name`; they are not state.

    A combiner's `memo` waits with the forecast, in checkpoints too, and comes back to `update` with the outcome.
    """

    density: Density
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    members: Members | None = None
    memo: State | None = None


@dataclass(slots=True)
class Abstention:
    """From a combiner that has no forecast yet, but wants to learn from the outcome."""

    memo: State


class Learner(Stateful):
    """Something that moves on with every tick."""

    def update(self, tick: Tick) -> None:
        """Learns from what has just become known."""

    def settle(self) -> None:
        """Does work, such as a refit, that can wait until the tick's forecasts are out. Runs once after each tick."""


class Model(Stateful):
    Settings: ClassVar[type[Settings]] = Settings

    def __init__(self, settings: Any, context: "Context") -> None:
        self.context = context
        self.device = context.device


class Expert(Model, Learner, ABC):
    @abstractmethod
    def predict(self, horizon: int) -> Prediction | None:
        """The forecast from this tick, or None if there is none. Called once for each tick and horizon."""


class CombinerSettings(Settings):
    inputs: tuple[str, ...] = Field(min_length=1)


class Combiner(Model, ABC):
    Settings: ClassVar[type[Settings]] = CombinerSettings

    @abstractmethod
    def predict(self, horizon: int, inputs: Sequence[Prediction | None]) -> Prediction | Abstention | None:
        """Combines this tick's forecasts, which come in the order of the `inputs` setting."""

    @abstractmethod
    def update(self, horizon: int, memo: State, outcome: float) -> None:
        """Learns from the outcome of the prediction that carried `memo`. A missing outcome never comes here."""
