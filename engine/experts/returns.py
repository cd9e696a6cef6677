"""What the experts that follow one series of returns have in common."""

from abc import abstractmethod
from typing import Annotated, ClassVar

from pydantic import Field

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.settings import Settings
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.densities.density import Density
from tickcast.engine.densities.fitting import MAX_DRAWS
from tickcast.engine.kernels.layouts.garch import MAX_REPEATS, MAX_VALUE, PATIENCE
from tickcast.engine.models.context import Context
from tickcast.engine.models.protocols import Expert, Prediction
from tickcast.engine.spec import MAX_HORIZON

MIN_VARIANCE = 1e-200


Paths = Annotated[int, Field(ge=MAX_HORIZON, le=MAX_DRAWS)]
DEFAULT_PATHS = 10_000


def require_future_horizons(context: Context) -> None:
    if context.config.horizons[0] < 1:
        raise TickcastError("this model forecasts only the future: use horizons of 1 or more.")


def require_room(minimum: int, window: int) -> None:
    if minimum > window:
        raise TickcastError(f"minimum ({minimum}) is more than window ({window}) holds: lower it")


class ReturnsSettings(Settings):
    minimum: int = Field(60, ge=30)
    """How many values come before the first forecast."""
    paths: Paths = DEFAULT_PATHS
    """How many paths are simulated for horizons above 1."""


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
        missing = not abs(value) < MAX_VALUE
        self.ticks += 1
        self.idle = self.idle + 1 if missing or value == self.last else 0
        if not missing and self.idle <= MAX_REPEATS:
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
