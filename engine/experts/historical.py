"""Historical simulation: the latest returns, smoothed into a mixture. With `decay`, each at today's volatility."""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import Field, model_validator

from tickcast.engine.base.arrays import DeviceArray, Floats, Ints
from tickcast.engine.base.stateful import State
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.densities.batch import Densities
from tickcast.engine.densities.fitting import MAX_DRAWS
from tickcast.engine.densities.simulation import densities_from_draws
from tickcast.engine.experts.returns import ReturnsExpert, ReturnsSettings, require_room
from tickcast.engine.kernels.cpu.paths import resample
from tickcast.engine.kernels.cpu.smoothing import MAX_SMOOTHED
from tickcast.engine.models.context import BatchContext
from tickcast.engine.models.diagnostics import Diagnostics


class HistoricalSettings(ReturnsSettings):
    window: int = Field(500, ge=30, le=MAX_DRAWS)
    """How many of the latest returns make the density."""
    decay: float | None = Field(None, ge=0.5, lt=1.0)
    """For filtered historical simulation: the decay of the EWMA sd by which each return is rescaled to today."""
    components: int = Field(MAX_SMOOTHED, ge=10, le=MAX_SMOOTHED)
    """The most components in a one-step density. Fewer are quicker to score, and smooth the returns more."""

    @model_validator(mode="after")
    def _consistent(self) -> "HistoricalSettings":
        require_room(self.minimum, self.window)
        return self


class Historical(ReturnsExpert):
    Settings = HistoricalSettings
    derived = ("ordered",)
    ring: DeviceArray
    ordered: DeviceArray
    kept: DeviceArray
    variance: DeviceArray

    def __init__(self, settings: HistoricalSettings, context: BatchContext) -> None:
        window, variance = np.zeros(settings.window), 1.0 if settings.decay is None else 0.0
        super().__init__(settings, context, "historical", ring=window, ordered=window, kept=0, variance=variance)
        self.decay = settings.decay or 1.0
        self.stride = math.ceil(MAX_SMOOTHED / settings.components)

    def update(self, tick: Tick) -> None:
        state = self.tally, self.ring, self.ordered, self.kept, self.variance
        self.kernels.learn(*state, self.target.values, self.decay, self.skip_zeros)

    def one_step(self) -> Densities:
        made = Densities.empty(self.size, math.ceil(MAX_SMOOTHED / self.stride), self.device)
        state = self.tally, self.ordered, self.kept, self.variance
        self.kernels.forecast(*state, self.minimum, self.stride, made.components, made.counts)
        return made

    def parameters(self) -> Diagnostics:
        kept, variance = self.device.fetch([self.kept, self.variance])
        filtered = {"sigma": np.sqrt(variance)} if self.decay < 1.0 else {}
        return Diagnostics.of_columns(observations=np.minimum(kept, self.ring.shape[1]).astype(float), **filtered)

    def simulate(self, one_step: Densities, horizon: int) -> Densities:
        cumulative = self.context.config.cumulative
        if self.decay == 1.0 and not cumulative:
            return one_step
        ring, kept, variance = self.device.fetch([self.ring, self.kept, self.variance])

        def draw(rows: Ints) -> Floats:
            draws, sizes = np.empty((rows.size, self.paths)), np.minimum(kept[rows], ring.shape[1])
            sds, keys = np.sqrt(variance[rows]), self.random_keys(rows)
            resample(ring[rows], sizes, sds, self.decay, horizon, cumulative, keys, draws)
            return draws

        return densities_from_draws(draw, one_step.present)

    def restore_states(self, states: Sequence[State]) -> None:
        orders = [state["ring"].copy() for state in states]
        for state, ordered in zip(states, orders, strict=True):
            ordered[: state["kept"]].sort()
        super().restore_states([state | {"ordered": own} for state, own in zip(states, orders, strict=True)])
