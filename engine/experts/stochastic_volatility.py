"""Stochastic volatility with two factors, leverage and skewed-t shocks, filtered and estimated as the values come."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field, StrictBool

from tickcast.engine.base.arrays import DeviceArray, Floats, Ints
from tickcast.engine.base.times import DAY
from tickcast.engine.clocks.bars.clock import BarClock
from tickcast.engine.clocks.period import PeriodClock
from tickcast.engine.clocks.protocol import Clock, Tick
from tickcast.engine.densities.batch import Densities
from tickcast.engine.densities.simulation import densities_from_paths
from tickcast.engine.experts.returns import ReturnsExpert, ReturnsSettings
from tickcast.engine.kernels.cpu import stochastic_volatility as kernels
from tickcast.engine.kernels.layouts import effects as at
from tickcast.engine.kernels.layouts.returns import MIN_VARIANCE
from tickcast.engine.models.context import BatchContext
from tickcast.engine.models.diagnostics import Diagnostics

# Means and sds of the unbounded parameters, in the order of `kernels.natural`. Chosen on daily equity returns.
PRIOR = np.array([(0.02, 2.6, -1.7, -0.5, -3.4, -0.6, 0.0), (0.025, 0.8, 0.5, 0.5, 0.5, 0.8, 0.1)])
_LEVERAGE = 3


class StochasticVolatilitySettings(ReturnsSettings):
    leverage: StrictBool = True
    """Let a return's sign move the variance. False holds their correlation at 0."""
    memory: int = Field(1000, ge=100)
    """About how many ticks the parameters are learnt from: the likelihood is discounted by 1 - 1/memory a tick."""
    calendar: StrictBool = True
    """On daily or weekly ticks, learn how the variance depends on the weekday and the day of the quarter and year."""
    reaction: StrictBool = True
    """Learn how much more, or less, the variance follows the last few surprises than the filter has it."""
    autoregression: StrictBool = True
    """Learn a mean that is a multiple of the last return."""

    earlier_defaults: ClassVar = {"0.2": {"calendar": False, "reaction": False, "autoregression": False}}

    def effects_prior(self) -> Floats:
        prior = at.PRIOR.copy()
        prior[:, : at.BY_LAST] *= self.calendar
        prior[:, at.BY_LAST : at.BY_PREVIOUS] *= self.reaction
        prior[:, at.BY_PREVIOUS] *= self.autoregression
        return prior


class StochasticVolatility(ReturnsExpert):
    Settings = StochasticVolatilitySettings
    square: DeviceArray
    free: DeviceArray
    beliefs: DeviceArray
    information: DeviceArray
    effects: DeviceArray
    traces: DeviceArray

    def __init__(self, settings: StochasticVolatilitySettings, context: BatchContext) -> None:
        self.discount = 1.0 - 1.0 / settings.memory
        self.prior = PRIOR.copy()
        if not settings.leverage:
            self.prior[:, _LEVERAGE] = 0.0, 1e-12
        free = self.prior[0]
        beliefs = np.zeros((1 + free.size, kernels.BELIEF_SIZE))
        beliefs[:, kernels.SLOW_VARIANCE], beliefs[:, kernels.FAST_VARIANCE] = 0.5, 0.2
        initial = {"free": free, "beliefs": beliefs, "information": np.zeros((free.size, free.size))}
        self.effects_prior = settings.effects_prior()
        self.dated = settings.calendar and _ticks_are_days_or_weeks(context.clock)
        traces = np.zeros(at.TRACES)
        traces[at.DAY] = at.NO_DAY
        initial |= {"effects": np.stack([self.effects_prior[0], np.zeros(at.TERMS)]), "traces": traces}
        super().__init__(settings, context, "stochastic_volatility", square=MIN_VARIANCE, **initial)

    def update(self, tick: Tick) -> None:
        state = self.tally, self.square, self.free, self.beliefs, self.information, self.effects, self.traces
        day = float(tick.time // DAY) if self.dated else at.NO_DAY
        params = self.prior, self.effects_prior, self.discount, self.skip_zeros
        self.kernels.learn(*state, *params, day, self.target.values)

    def one_step(self) -> Densities:
        made = Densities.empty(self.size, kernels.WIDTH, self.device)
        state = self.square, self.free, self.beliefs, self.effects, self.traces
        self.kernels.forecast(self.tally, *state, self.minimum, made.components, made.counts)
        return made

    def parameters(self) -> Diagnostics:
        free, effects = self.device.fetch([self.free, self.effects])
        drift, phi, sigma, rho, wander, tail, skew = np.array([kernels.natural(row) for row in free]).T
        shape = {"nu": 1.0 / tail, "lambda": skew, "ar": effects[:, at.COEFFICIENT, at.BY_PREVIOUS]}
        return Diagnostics.of_columns(drift=drift, phi=phi, sigma=sigma, rho=rho, sigma_slow=wander, **shape)

    def simulate(self, one_step: Densities, horizon: int) -> Densities:
        state = self.device.fetch([self.square, self.free, self.beliefs, self.effects, self.traces])

        def fill(rows: Ints, paths: Floats) -> None:
            square, free, beliefs, effects, traces = (array[rows] for array in state)
            kernels.simulate(square, free, beliefs, effects, traces, horizon, self.random_keys(rows), paths)

        cumulative = self.context.config.cumulative
        means = _means_ahead(state, horizon, cumulative)
        return densities_from_paths(fill, self.paths, one_step, horizon, cumulative, means)


def _ticks_are_days_or_weeks(clock: Clock) -> bool:
    if not isinstance(clock, PeriodClock):
        return False
    return (clock.grid.period if isinstance(clock, BarClock) else clock.period).length in (DAY, 7 * DAY)


def _means_ahead(state: Sequence[Floats], horizon: int, cumulative: bool) -> Floats:
    """(targets,): the mean of the value at the horizon, or of the sum up to it."""
    square, free, beliefs, effects, traces = state
    drift, slope = free[:, 0] * np.exp(0.5 * beliefs[:, 0, kernels.SLOW]), effects[:, at.COEFFICIENT, at.BY_PREVIOUS]
    resting = drift / (1.0 - slope)
    excess, left = traces[:, at.PREVIOUS] - resting, slope**horizon
    means = horizon * resting + excess * slope * (1.0 - left) / (1.0 - slope) if cumulative else resting + excess * left
    in_units: Floats = np.sqrt(square) * means
    return in_units
