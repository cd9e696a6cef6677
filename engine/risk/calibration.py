"""Calibrated VaR: the quantile's level adapts to the forecast's own hits (Gibbs and Candes, 2021)."""

import math
from collections.abc import Sequence

from pydantic import Field

from tickcast.engine.base.settings import Settings
from tickcast.engine.base.stateful import Stateful


class CalibrationSettings(Settings):
    enabled: bool = True
    """False reads the published VaR and ES at their nominal levels."""
    rate: float = Field(0.05, gt=0.0, le=1.0)
    """How fast the level adapts. A higher rate holds the hit rate closer, and makes VaR jump more after a hit."""
    most: float = Field(100.0, ge=1.0)
    """The level that is used stays within this factor of the nominal one."""


class Calibration(Stateful):
    """For one horizon. With nominal level a, the level used is a exp(s), and after each outcome

        s += rate (a - hit) / (sqrt(a) horizon).

    Moving in logs keeps the level positive. While s stays within +-log(most), the hit rate tends to a on any data.
    Forecasts that overlap are hit in runs, hence the division by the horizon.
    """

    state_fields = ("shifts",)

    def __init__(self, settings: CalibrationSettings, levels: Sequence[float], horizon: int) -> None:
        self.nominal = levels
        self.shifts = [0.0] * len(levels)
        self._rate = settings.rate / max(horizon, 1)
        self._limit = math.log(settings.most)

    def levels(self) -> tuple[float, ...]:
        """The levels at which to read VaR and ES now. They rise, as the nominal ones do."""
        used, floor = [], 0.0
        for level, shift in zip(self.nominal, self.shifts, strict=True):
            floor = max(floor, min(level * math.exp(shift), 0.5 * (1.0 + level)))
            used.append(floor)
        return tuple(used)

    def update(self, issued_levels: Sequence[float], pit: float) -> None:
        for i, (level, issued) in enumerate(zip(self.nominal, issued_levels, strict=True)):
            shift = self.shifts[i] + self._rate * (level - (pit < issued)) / math.sqrt(level)
            self.shifts[i] = min(max(shift, -self._limit), self._limit)
