"""Intraday returns whose scale is a daily pattern times a level that moves (after Andersen and Bollerslev, 1997)."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.settings import Settings
from tickcast.engine.base.stateful import Stateful
from tickcast.engine.base.times import DAY, HOUR, MINUTE, NEVER
from tickcast.engine.clocks.bars.clock import BarClock
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.densities.density import Density
from tickcast.engine.models.context import Context
from tickcast.engine.models.protocols import Expert, Prediction

_MINUTES = DAY // MINUTE
_NIGHT = _MINUTES  # the slot of a session's last bar
_REACHES = (30, 3)  # minutes on either side, from the broad shape to the fine
_PRIORS = (30.0, 30.0, 30.0)  # in returns: the weight of the broader estimate, at each reach and for the minute itself
_NIGHT_WORTH = 2 * HOUR  # until nights have been seen, one has the variance of this much trading
_NIGHT_PRIOR = 1.0
_NIGHT_GAP = 30  # in bars
_CLIP = 6.0  # no return teaches more than one of this many times its expected size
_LEVEL_HALF_LIFE = 1000.0


class TimeOfDaySettings(Settings):
    half_lives: tuple[Annotated[float, Field(ge=1.0)], ...] = Field((5.0, 30.0, 200.0), min_length=1, max_length=10)
    """The half-lives, in bars, of the moving averages that give the level of the variance."""
    pattern_half_life: float = Field(40.0, ge=1.0)
    """The half-life, in days, of the average that gives the daily pattern."""
    dof: float = Field(5.0, ge=2.5, le=200.0)
    """The degrees of freedom of the Student-t forecast."""
    warm_up: int = Field(30, ge=5)
    """How many returns come before the first forecast."""


class _Pattern(Stateful):
    """By the minute in which a bar starts: the size of the return that follows it, as a multiple of the usual size.

    Each minute's mean is shrunk toward its neighbours', and theirs toward a broader stretch's, and that toward one.
    """

    state_fields = ("sums", "counts", "nights")

    def __init__(self, half_life: float) -> None:
        self.memory = 0.5 ** (1.0 / half_life)
        self.sums, self.counts = np.zeros(_MINUTES), np.zeros(_MINUTES)
        self.nights: dict[int, list[float]] = {}  # slot -> the sum and the count of returns over a closed market
        self._offsets = np.arange(-_REACHES[0], _REACHES[0] + 1)
        self._kernels = np.array([np.maximum(1.0 - abs(self._offsets) / (reach + 1), 0.0) for reach in (*_REACHES, 0)])

    def is_night(self, slot: int) -> bool:
        """Whether the market usually closes after this slot."""
        return slot == _NIGHT or (slot in self.nights and self.nights[slot][1] > self.counts[slot])

    def at(self, slot: int, step: int) -> float:
        """`step` is the length of a bar."""
        if self.is_night(slot):
            factor = math.sqrt(1.0 + _NIGHT_WORTH / step)
        else:
            factor, near = 1.0, slot + self._offsets
            sums, counts = ((self._kernels * one.take(near, mode="wrap")).sum(1) for one in (self.sums, self.counts))
            for total, count, prior in zip(sums.tolist(), counts.tolist(), _PRIORS, strict=True):
                factor = (total + prior * factor) / (count + prior)
        total, count = self.nights.get(slot, (0.0, 0.0))
        days = _NIGHT_PRIOR + (0.0 if slot == _NIGHT else float(self.counts[slot]))
        return (total + days * factor) / (count + days)

    def learn(self, slot: int, size: float, is_night: bool) -> None:
        if is_night or slot == _NIGHT:
            total, count = self.nights.get(slot, (0.0, 0.0))
            self.nights[slot] = [self.memory * total + size, self.memory * count + 1.0]
            return
        if slot in self.nights:
            self.nights[slot] = [self.memory * one for one in self.nights[slot]]
        self.sums[slot] = self.memory * self.sums[slot] + size
        self.counts[slot] = self.memory * self.counts[slot] + 1.0


class TimeOfDay(Expert):
    """A Student-t with mean zero and E|r| = s(minute) m. Absolute returns feel an outlier less than squares do.

    m is the mean of several exponential averages of |r| / s, one for each of `half_lives`, in bars. s is learned from
    |r| over a much slower average, so that a busy day is not taken for a busy minute.
    """

    Settings = TimeOfDaySettings
    state_fields = ("pattern", "averages", "count", "slot", "factor", "last_time", "step")

    def __init__(self, settings: TimeOfDaySettings, context: Context) -> None:
        super().__init__(settings, context)
        if context.config.horizons != (1,):
            raise TickcastError("time_of_day forecasts one bar ahead. For longer, lengthen clock.period.")
        self.settings = settings
        self.target = context.feature()
        self.pattern = _Pattern(settings.pattern_half_life)
        self.rates = [1.0 - 0.5 ** (1.0 / life) for life in (*settings.half_lives, _LEVEL_HALF_LIFE)]
        self.averages = [0.0] * len(self.rates)
        self.count, self.slot, self.factor = 0, 0, 1.0
        self.last_time, self.step = NEVER, -NEVER
        dof = settings.dof
        ratio = math.exp(math.lgamma(dof / 2) - math.lgamma((dof - 1) / 2))
        self.sd_per_size = ratio * math.sqrt(math.pi / (dof - 2))

    def update(self, tick: Tick) -> None:
        if self.target.value == self.target.value:
            self._learn(abs(self.target.value), tick.time - self.last_time > _NIGHT_GAP * self.step)
        self.step, self.last_time = min(self.step, tick.time - self.last_time), tick.time
        clock = self.context.clock
        since_open = clock.grid.time_of_day(tick.time) if isinstance(clock, BarClock) else tick.time
        self.slot = _NIGHT if since_open is None else since_open // MINUTE % _MINUTES
        self.factor = self.pattern.at(self.slot, self.step)

    def predict(self, horizon: int) -> Prediction | None:
        sd = self.sd_per_size * self.factor * self._size
        if self.count < self.settings.warm_up or not sd > 1e-100:
            return None
        return Prediction(Density.student_t(0.0, sd, self.settings.dof), {"time_of_day": self.factor})

    def parameters(self) -> dict[str, float]:
        """`sigma` is the sd of a bar at a usual time of day."""
        return {"sigma": self.sd_per_size * self._size}

    @property
    def _size(self) -> float:
        """The last few bars say little about the night."""
        if self.pattern.is_night(self.slot):
            return self.averages[-1]
        return math.fsum(self.averages[:-1]) / len(self.settings.half_lives)

    def _learn(self, size: float, is_night: bool) -> None:
        level = self.averages[-1]
        if self.count >= self.settings.warm_up and level > 0.0:
            limit = _CLIP * self.factor * max(self._size, level)
            self.pattern.learn(self.slot, min(size, limit * (_CLIP if is_night else 1.0)) / level, is_night)
            size = min(size, limit)
        elif not (size or level):
            return  # the first move starts the count
        self.count += 1
        for place, rate in enumerate(self.rates):
            self.averages[place] += max(rate, 1.0 / self.count) * (size / self.factor - self.averages[place])
