"""A return density whose scale comes from another model's forecast of log variance."""

import math
import statistics
from collections.abc import Sequence

import numpy as np
from pydantic import Field

from tickcast.engine.base.stateful import State, Stateful
from tickcast.engine.densities.density import Density
from tickcast.engine.kernels.cpu import return_shape
from tickcast.engine.kernels.layouts.components import SKEW, TAIL
from tickcast.engine.models.context import Context
from tickcast.engine.models.protocols import Abstention, Combiner, CombinerSettings, Prediction

# Level, slope, drift, tail and skew: where they start (8 degrees of freedom, no skew), and their prior precisions.
_START = np.array((0.0, 1.0, 0.0, -0.7, 0.0))
_PRIOR = np.array((50.0, 25.0, 1000.0, 2.0, 50.0))


class VolatilityDrivenSettings(CombinerSettings):
    inputs: tuple[str, ...] = Field(min_length=1, max_length=1)
    """The one model that forecasts the log variance."""
    discount: float = Field(0.999, ge=0.9, le=1.0)
    """The factor on the likelihood of past outcomes, for each new one."""
    warm_up: int = Field(60, ge=10)
    """How many outcomes set the starting scale, before the first forecast."""


class _Shape(Stateful):
    """One horizon's link. The first outcomes fix `centre` and `unit`, so the units of neither series matter."""

    state_fields = ("first", "centre", "unit", "parameters", "information")

    def __init__(self, settings: VolatilityDrivenSettings, horizon: int) -> None:
        self.settings = settings
        self.prior = _PRIOR * horizon  # outcomes that overlap repeat the same news
        self.first: list[list[float]] = []
        self.centre = self.unit = 0.0
        self.parameters = _START.copy()
        self.information = np.zeros((_START.size, _START.size))

    def density(self, log_variance: float) -> Density:
        return Density(return_shape.component_of(self.parameters, 0.5 * (log_variance - self.centre))).rescaled(
            0.0, self.unit
        )

    def learn(self, log_variance: float, outcome: float) -> None:
        if self.unit:
            x, y = 0.5 * (log_variance - self.centre), outcome / self.unit
            return_shape.learn(self.parameters, self.information, self.prior, self.settings.discount, x, y)
            return
        self.first.append([log_variance, outcome])
        if len(self.first) == self.settings.warm_up:
            self.centre = statistics.fmean(forecast for forecast, _ in self.first)
            squares = (y * y * math.exp(min(self.centre - forecast, 50.0)) for forecast, y in self.first)
            self.unit, self.first = math.sqrt(statistics.fmean(squares)), []


class VolatilityDriven(Combiner):
    """Its one input forecasts the log of a measure of variance, such as realized variance or a squared range."""

    Settings = VolatilityDrivenSettings
    state_fields = ("shapes",)

    def __init__(self, settings: VolatilityDrivenSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.shapes = {horizon: _Shape(settings, self._terms(horizon)) for horizon in context.config.horizons}

    def _terms(self, horizon: int) -> int:
        return horizon if self.context.config.cumulative else 1

    def predict(self, horizon: int, inputs: Sequence[Prediction | None]) -> Prediction | Abstention | None:
        if inputs[0] is None:
            return None
        shape, log_variance = self.shapes[horizon], inputs[0].density.mean / self._terms(horizon)
        memo = {"log_variance": log_variance}
        if not shape.unit:
            return Abstention(memo)
        density = shape.density(log_variance)
        own = {"dof": 1.0 / density.components[TAIL, 0], "skew": density.components[SKEW, 0]}
        return Prediction(density, {**inputs[0].diagnostics, **own}, memo=memo)

    def update(self, horizon: int, memo: State, outcome: float) -> None:
        self.shapes[horizon].learn(memo["log_variance"], outcome)
