"""RiskMetrics: a zero mean, and a variance that is an exponentially weighted mean of squares."""

import math

import numpy as np
from pydantic import Field

from tickcast.engine.densities.density import Density
from tickcast.engine.densities.simulation import density_from_paths
from tickcast.engine.experts.returns import MIN_VARIANCE, ReturnsExpert, ReturnsSettings, weighted_variance
from tickcast.engine.kernels.cpu.paths import garch_paths
from tickcast.engine.kernels.layouts import garch as at
from tickcast.engine.models.context import Context


class EwmaSettings(ReturnsSettings):
    minimum: int = Field(60, ge=5)
    """How many values come before the first forecast."""
    decay: float = Field(0.94, ge=0.5, lt=1.0)
    """The weight of a squared return against the next one's. RiskMetrics has 0.94 for daily returns."""
    dof: float | None = Field(None, gt=2.0)
    """Student-t forecasts with these degrees of freedom, and the same variance. Normal without it."""


class Ewma(ReturnsExpert):
    Settings = EwmaSettings
    state_fields = (*ReturnsExpert.state_fields, "variance")

    def __init__(self, settings: EwmaSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.decay = settings.decay
        self.dof = settings.dof or math.inf
        self.variance = 0.0

    def learn(self, value: float) -> None:
        self.variance = weighted_variance(self.variance, value, self.count, self.decay)

    def one_step(self) -> Density | None:
        return Density.student_t(0.0, math.sqrt(self.variance), self.dof) if self.variance > MIN_VARIANCE else None

    def simulate(self, one_step: Density, horizon: int, key: int) -> Density:
        as_garch = np.zeros(at.TABLE_ROWS)
        as_garch[[at.ALPHA, at.MEMORY, at.INVERSE_DOF, at.LEVEL]] = 1.0 - self.decay, 1.0, 1.0 / self.dof, self.variance
        paths = garch_paths(as_garch, False, 0.0, horizon, self.paths, key)
        return density_from_paths(paths, one_step, horizon, self.context.config.cumulative)
