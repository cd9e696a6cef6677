"""What the experts that follow each target's returns have in common."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from tickcast.engine.base.arrays import Bools, DeviceArray, Ints
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.settings import Settings
from tickcast.engine.base.stateful import State
from tickcast.engine.densities.batch import Densities
from tickcast.engine.densities.fitting import MAX_DRAWS
from tickcast.engine.kernels.layouts.returns import TALLY_NAMES, TICKS
from tickcast.engine.models.batch import BatchModel, Predictions
from tickcast.engine.models.context import BatchContext, Context
from tickcast.engine.spec import MAX_HORIZON

Paths = Annotated[int, Field(ge=MAX_HORIZON, le=MAX_DRAWS)]
DEFAULT_PATHS = 10_000


def require_future_horizons(context: Context | BatchContext) -> None:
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


class ReturnsExpert(BatchModel):
    """Sets a target aside while it is missing, and screens stale values, by the same rule as a GARCH bank.

    `module` names its kernels, and `initial` holds the state of a new target beside `tally`.
    """

    tally: DeviceArray

    def __init__(self, settings: ReturnsSettings, context: BatchContext, module: str, **initial: ArrayLike) -> None:
        super().__init__(settings, context, context.device.serving(module), tally=np.zeros(len(TALLY_NAMES)), **initial)
        require_future_horizons(context)
        self.kernels = self.device.kernels(module)
        self.minimum = settings.minimum
        self.paths = settings.paths
        self.skip_zeros = context.config.skips_zeros
        self.target = context.feature()

    def predict(self, horizon: int, inputs: Sequence[Predictions], wanted: Bools) -> Predictions:
        one_step = self.one_step()
        return Predictions(one_step if horizon == 1 else self.simulate(one_step, horizon))

    @abstractmethod
    def one_step(self) -> Densities: ...

    @abstractmethod
    def simulate(self, one_step: Densities, horizon: int) -> Densities: ...

    def random_keys(self, rows: Ints) -> Ints:
        return self.context.random_keys(rows, self.device.fetch([self.tally])[0][rows, TICKS])

    def states(self) -> list[State]:
        states = super().states()
        for state in states:
            state.update(zip(TALLY_NAMES, state.pop("tally").tolist(), strict=True))
        return states

    def restore_states(self, states: Sequence[State]) -> None:
        super().restore_states([state | {"tally": [state[name] for name in TALLY_NAMES]} for state in states])
