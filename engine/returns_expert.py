"""What the experts that follow one series of returns have in common."""

from abc import abstractmethod
from typing import ClassVar

from pydantic import Field

from tickcast.engine.clock import Tick
from tickcast.engine.context import Context
from tickcast.engine.density import Density
from tickcast.engine.kernels.garch_layout import LARGEST_VALUE, MOST_REPEATS, PATIENCE
from tickcast.engine.model import Expert, Prediction
from tickcast.engine.settings import Settings
from tickcast.engine.simulation import DEFAULT_PATHS, Paths, require_future_horizons

LEAST_VARIANCE = 1e-200


class ReturnsSettings(Settings):
    minimum: int = Field(60, ge=30)
    paths: Paths = DEFAULT_PATHS


class ReturnsExpert(Expert):
    """Sets the target aside while it is missing or stale, by the same rule as a GARCH bank."""

    state_fields: ClassVar[tuple[str, ...]] = ("ticks", "count", "last", "idle")

    def __init__(self, settings: ReturnsSettings, context: Context) -> None:
        super().__init__(settings, context)
        require_future_horizons(context)
        self.minimum = settings.minimum
        self.paths = settings.paths
        self.target = context.feature()
        self.ticks = self.count = self.idle = 0
        self.last = 0.0

    def update(self, tick: Tick) -> None:
        value = self.target.value
        missing = not abs(value) < LARGEST_VALUE
        self.ticks += 1
        self.idle = self.idle + 1 if missing or value == self.last else 0
        if not missing and self.idle <= MOST_REPEATS:
            self.count, self.last = self.count + 1, value
            self.learn(value)

    def predict(self, horizon: int) -> Prediction | None:
        density = self.one_step() if self.count >= self.minimum and self.idle < PATIENCE else None
        if density is not None and horizon > 1:
            density = self.simulate(density, horizon, self.context.random_key(self.ticks))
        return None if density is None else Prediction(density)

    @abstractmethod
    def learn(self, value: float) -> None:
        """Takes in the `count`th usable value."""

    @abstractmethod
    def one_step(self) -> Density | None: ...

    @abstractmethod
    def simulate(self, one_step: Density, horizon: int, key: int) -> Density | None: ...


def weighted_variance(variance: float, value: float, count: int, decay: float) -> float:
    """The mean square after the `count`th value, under weights that fall by `decay` and add up to one."""
    return variance + (value * value - variance) * (1.0 - decay) / (1.0 - decay**count)
