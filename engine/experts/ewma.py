"""RiskMetrics: a zero mean, and a variance that is an exponentially weighted mean of squares."""

import numpy as np
from pydantic import Field

from tickcast.engine.base.arrays import DeviceArray, Floats, Ints
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.densities.batch import Densities
from tickcast.engine.densities.simulation import densities_from_paths
from tickcast.engine.experts.returns import ReturnsExpert, ReturnsSettings
from tickcast.engine.kernels.cpu.paths import simulate_garch
from tickcast.engine.kernels.layouts import garch as at
from tickcast.engine.models.context import BatchContext
from tickcast.engine.models.diagnostics import Diagnostics


class EwmaSettings(ReturnsSettings):
    minimum: int = Field(60, ge=5)
    """How many values come before the first forecast."""
    decay: float = Field(0.94, ge=0.5, lt=1.0)
    """The weight of a squared return against the next one's. RiskMetrics has 0.94 for daily returns."""
    dof: float | None = Field(None, gt=2.0)
    """Student-t forecasts with these degrees of freedom, and the same variance. Normal without it."""


class Ewma(ReturnsExpert):
    Settings = EwmaSettings
    variance: DeviceArray

    def __init__(self, settings: EwmaSettings, context: BatchContext) -> None:
        super().__init__(settings, context, "ewma", variance=0.0)
        self.decay = settings.decay
        self.tail = 1.0 / settings.dof if settings.dof else 0.0

    def update(self, tick: Tick) -> None:
        self.kernels.learn(self.tally, self.variance, self.target.values, self.decay, self.skip_zeros)

    def one_step(self) -> Densities:
        made = Densities.empty(self.size, 1, self.device)
        self.kernels.forecast(self.tally, self.variance, self.minimum, self.tail, made.components, made.counts)
        return made

    def parameters(self) -> Diagnostics:
        sigma = np.sqrt(self.device.fetch([self.variance])[0])
        return Diagnostics.of_columns(decay=np.full(self.size, self.decay), sigma=sigma)

    def simulate(self, one_step: Densities, horizon: int) -> Densities:
        as_garch = np.zeros((self.size, at.TABLE_ROWS))
        as_garch[:, [at.ALPHA, at.MEMORY, at.INVERSE_DOF, at.SCALE]] = 1.0 - self.decay, 1.0, self.tail, 1.0
        as_garch[:, at.LEVEL] = self.device.fetch([self.variance])[0]

        def fill(rows: Ints, paths: Floats) -> None:
            simulate_garch(as_garch[rows], False, 0.0, horizon, self.random_keys(rows), paths)

        return densities_from_paths(fill, self.paths, one_step, horizon, self.context.config.cumulative)
