"""Stochastic volatility with two factors, leverage and skewed-t shocks, filtered and estimated as the values come."""

import math

import numpy as np
from pydantic import Field, StrictBool

from tickcast.engine.densities.density import Density
from tickcast.engine.densities.simulation import density_from_paths
from tickcast.engine.experts.returns import MIN_VARIANCE, ReturnsExpert, ReturnsSettings
from tickcast.engine.kernels.cpu import stochastic_volatility as kernels
from tickcast.engine.models.context import Context

# Means and sds of the unbounded parameters, in the order of `kernels.natural`. Chosen on daily equity returns.
PRIOR = np.array([(0.02, 2.6, -1.7, -0.5, -3.4, -0.6, 0.0), (0.025, 0.8, 0.5, 0.5, 0.5, 0.8, 0.1)])
_LEVERAGE = 3
_SCALING = 20  # the first values only set the unit


class StochasticVolatilitySettings(ReturnsSettings):
    leverage: StrictBool = True
    """Let a return's sign move the variance. False holds their correlation at 0."""
    memory: int = Field(1000, ge=100)
    """About how many ticks the parameters are learnt from: the likelihood is discounted by 1 - 1/memory a tick."""


class StochasticVolatility(ReturnsExpert):
    Settings = StochasticVolatilitySettings
    state_fields = (*ReturnsExpert.state_fields, "square", "free", "beliefs", "information")

    def __init__(self, settings: StochasticVolatilitySettings, context: Context) -> None:
        super().__init__(settings, context)
        self.discount = 1.0 - 1.0 / settings.memory
        self.prior = PRIOR.copy()
        if not settings.leverage:
            self.prior[:, _LEVERAGE] = 0.0, 1e-12
        self.square = MIN_VARIANCE  # of the unit that the filter works in
        self.free = self.prior[0].copy()
        self.information = np.zeros((self.free.size, self.free.size))
        self.beliefs = np.zeros((1 + self.free.size, kernels.BELIEF_SIZE))
        self.beliefs[:, kernels.SLOW_VARIANCE], self.beliefs[:, kernels.FAST_VARIANCE] = 0.5, 0.2

    def learn(self, value: float) -> None:
        if self.count <= _SCALING:
            self.square += value * value / _SCALING
            return
        in_units = min(max(value / math.sqrt(self.square), -1e50), 1e50)
        kernels.learn(self.free, self.beliefs, self.information, self.prior, self.discount, in_units)

    def one_step(self) -> Density:
        return Density(kernels.predictive(self.free, self.beliefs[0], math.sqrt(self.square)))

    def simulate(self, one_step: Density, horizon: int, key: int) -> Density:
        paths = math.sqrt(self.square) * kernels.volatility_paths(self.free, self.beliefs[0], horizon, self.paths, key)
        return density_from_paths(paths, one_step, horizon, self.context.config.cumulative)
