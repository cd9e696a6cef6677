"""The two protocols. An expert gives densities; a combiner turns other models' densities into one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from pydantic import Field

from tickcast.engine.base.arrays import DeviceArray
from tickcast.engine.base.settings import Settings
from tickcast.engine.base.stateful import State, Stateful
from tickcast.engine.densities.density import Density
from tickcast.engine.models.context import Context
from tickcast.engine.models.learner import Learner


@dataclass(slots=True)
class Members:
    """A bank's many densities, left on the device for a combiner that weighs them itself.

    `components` (5, n) follows `layouts.components`. A column keeps its place from tick to tick, and n only grows. Its
    weight is 1 if the member has a forecast, else 0 with finite filler. `features` (n, d) describes the members for
    clustering, where their own variance and degrees of freedom do not. Both are valid until the bank's next step.
    """

    components: DeviceArray
    features: DeviceArray | None = None

    @property
    def parts(self) -> DeviceArray:
        """Another name for `components`."""
        return self.components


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


class Model(Stateful):
    Settings: ClassVar[type[Settings]] = Settings

    def __init__(self, settings: Any, context: Context) -> None:
        self.context = context
        self.device = context.device


class Expert(Model, Learner, ABC):
    @abstractmethod
    def predict(self, horizon: int) -> Prediction | None:
        """The forecast from this tick, or None if there is none. Called once for each tick and horizon."""


class CombinerSettings(Settings):
    inputs: tuple[str, ...] = Field(min_length=1)
    """The names of the models to combine."""


class Combiner(Model, ABC):
    Settings: ClassVar[type[Settings]] = CombinerSettings

    @abstractmethod
    def predict(self, horizon: int, inputs: Sequence[Prediction | None]) -> Prediction | Abstention | None:
        """Combines this tick's forecasts, which come in the order of the `inputs` setting."""

    @abstractmethod
    def update(self, horizon: int, memo: State, outcome: float) -> None:
        """Learns from the outcome of the prediction that carried `memo`. A missing outcome never comes here."""
