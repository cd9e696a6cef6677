"""Historical simulation: the latest returns, smoothed into a mixture. With `decay`, each at today's volatility."""

import math

import numpy as np
from pydantic import Field, model_validator

from tickcast.engine.base.arrays import Floats
from tickcast.engine.densities.density import Density
from tickcast.engine.densities.fitting import MAX_DRAWS, density_from_draws
from tickcast.engine.experts.returns import (
    MIN_VARIANCE,
    ReturnsExpert,
    ReturnsSettings,
    require_room,
    weighted_variance,
)
from tickcast.engine.kernels.cpu.paths import resampled_returns
from tickcast.engine.models.context import Context

_SETTLING = 15  # values before the variance is fit to divide by


class HistoricalSettings(ReturnsSettings):
    window: int = Field(500, ge=30, le=MAX_DRAWS)
    """How many of the latest returns make the density."""
    decay: float | None = Field(None, ge=0.5, lt=1.0)
    """For filtered historical simulation: the decay of the EWMA sd by which each return is rescaled to today."""

    @model_validator(mode="after")
    def _consistent(self) -> "HistoricalSettings":
        require_room(self.minimum, self.window)
        return self


class Historical(ReturnsExpert):
    Settings = HistoricalSettings
    state_fields = (*ReturnsExpert.state_fields, "ring", "kept", "variance")

    def __init__(self, settings: HistoricalSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.decay = settings.decay
        self.ring = np.zeros(settings.window)  # each value over the sd before it
        self.kept = 0
        self.variance = 1.0 if self.decay is None else 0.0

    def learn(self, value: float) -> None:
        if self.decay is None or (self.count > _SETTLING and self.variance > MIN_VARIANCE):
            self.ring[self.kept % self.ring.size] = min(max(value / math.sqrt(self.variance), -1e90), 1e90)
            self.kept += 1
        if self.decay is not None:
            self.variance = weighted_variance(self.variance, value, self.count, self.decay)

    def one_step(self) -> Density | None:
        return _smoothed(math.sqrt(self.variance) * self.ring[: self.kept]) if self.kept >= _SETTLING else None

    def simulate(self, one_step: Density, horizon: int, key: int) -> Density | None:
        cumulative = self.context.config.cumulative
        if self.decay is None and not cumulative:
            return one_step
        draws = resampled_returns(self.ring[: self.kept], self.decay or 1.0, horizon, cumulative, self.paths, key)
        return _smoothed(math.sqrt(self.variance) * draws)


def _smoothed(draws: Floats) -> Density | None:
    lowest, highest = draws.min(), draws.max()
    return density_from_draws(draws) if -1e100 < lowest < highest - 1e-100 < 1e100 else None
