"""The benchmark that knows nothing: a Normal with the mean and variance of all past values."""

import math

from pydantic import Field

from tickcast.engine.base.settings import Settings
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.densities.density import Density
from tickcast.engine.features.transforms import Standardise
from tickcast.engine.models.context import Context
from tickcast.engine.models.protocols import Expert, Prediction


class WhiteNoiseSettings(Settings):
    warm_up: int = Field(20, ge=2)
    """How many values come before the first forecast."""


class WhiteNoise(Expert):
    Settings = WhiteNoiseSettings
    state_fields = ("moments",)

    def __init__(self, settings: WhiteNoiseSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.warm_up = settings.warm_up
        self.target = context.feature()
        self.moments = Standardise()

    def update(self, tick: Tick) -> None:
        self.moments(self.target.value)

    def predict(self, horizon: int) -> Prediction | None:
        if self.moments.count < self.warm_up or not self.moments.sd:
            return None
        terms = horizon if self.context.config.cumulative else 1
        return Prediction(Density.normal(terms * self.moments.mean, math.sqrt(terms) * self.moments.sd))

    def parameters(self) -> dict[str, float]:
        return {"mu": self.moments.mean, "sigma": self.moments.sd}
