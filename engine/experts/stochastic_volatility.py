"""Stochastic volatility with two factors, leverage and skewed-t shocks, filtered and estimated as the values come."""

import numpy as np
from pydantic import Field, StrictBool

from tickcast.engine.base.arrays import DeviceArray, Floats, Ints
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.densities.batch import Densities
from tickcast.engine.densities.simulation import densities_from_paths
from tickcast.engine.experts.returns import ReturnsExpert, ReturnsSettings
from tickcast.engine.kernels.cpu import stochastic_volatility as kernels
from tickcast.engine.kernels.layouts.returns import MIN_VARIANCE
from tickcast.engine.models.context import BatchContext

# Means and sds of the unbounded parameters, in the order of `kernels.natural`. Chosen on daily equity returns.
PRIOR = np.array([(0.02, 2.6, -1.7, -0.5, -3.4, -0.6, 0.0), (0.025, 0.8, 0.5, 0.5, 0.5, 0.8, 0.1)])
_LEVERAGE = 3


class StochasticVolatilitySettings(ReturnsSettings):
    leverage: StrictBool = True
    """Let a return's sign move the variance. False holds their correlation at 0."""
    memory: int = Field(1000, ge=100)
    """About how many ticks the parameters are learnt from: the likelihood is discounted by 1 - 1/memory a tick."""


class StochasticVolatility(ReturnsExpert):
    Settings = StochasticVolatilitySettings
    square: DeviceArray
    free: DeviceArray
    beliefs: DeviceArray
    information: DeviceArray

    def __init__(self, settings: StochasticVolatilitySettings, context: BatchContext) -> None:
        self.discount = 1.0 - 1.0 / settings.memory
        self.prior = PRIOR.copy()
        if not settings.leverage:
            self.prior[:, _LEVERAGE] = 0.0, 1e-12
        free = self.prior[0]
        beliefs = np.zeros((1 + free.size, kernels.BELIEF_SIZE))
        beliefs[:, kernels.SLOW_VARIANCE], beliefs[:, kernels.FAST_VARIANCE] = 0.5, 0.2
        initial = {"free": free, "beliefs": beliefs, "information": np.zeros((free.size, free.size))}
        super().__init__(settings, context, "stochastic_volatility", square=MIN_VARIANCE, **initial)

    def update(self, tick: Tick) -> None:
        state = self.tally, self.square, self.free, self.beliefs, self.information
        self.kernels.learn(*state, self.prior, self.discount, self.target.values)

    def one_step(self) -> Densities:
        made, state = Densities.empty(self.size, kernels.WIDTH, self.device), (self.square, self.free, self.beliefs)
        self.kernels.forecast(self.tally, *state, self.minimum, made.components, made.counts)
        return made

    def simulate(self, one_step: Densities, horizon: int) -> Densities:
        square, free, beliefs = self.device.fetch([self.square, self.free, self.beliefs])

        def fill(rows: Ints, paths: Floats) -> None:
            kernels.simulate(square[rows], free[rows], beliefs[rows], horizon, self.random_keys(rows), paths)

        return densities_from_paths(fill, self.paths, one_step, horizon, self.context.config.cumulative)
