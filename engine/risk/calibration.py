"""Calibrated VaR: the quantile's level adapts to the forecast's own hits (Gibbs and Candes, 2021)."""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import Field

from tickcast.engine.base.arrays import DeviceArray, Floats
from tickcast.engine.base.device import Device
from tickcast.engine.base.settings import Settings
from tickcast.engine.base.target_rows import TargetRows
from tickcast.engine.densities.batch import Densities


class CalibrationSettings(Settings):
    enabled: bool = True
    """False reads the published VaR and ES at their nominal levels."""
    rate: float = Field(0.05, gt=0.0, le=1.0)
    """How fast the level adapts. A higher rate holds the hit rate closer, and makes VaR jump more after a hit."""
    most: float = Field(100.0, ge=1.0)
    """The level that is used stays within this factor of the nominal one."""


class Calibration(TargetRows):
    """For one horizon, and all targets. With nominal level a, the level used is a exp(s), and after each outcome

        s += rate (a - hit) / (sqrt(a) horizon).

    Moving in logs keeps the level positive. While s stays within +-log(most), the hit rate tends to a on any data.
    Forecasts that overlap are hit in runs, hence the division by the horizon.
    """

    shifts: DeviceArray  # (targets, levels)

    def __init__(self, settings: CalibrationSettings, levels: Sequence[float], horizon: int, device: Device) -> None:
        self.nominal = np.array(levels)
        super().__init__(device.serving("calibration"), shifts=np.zeros(len(levels)))
        self._kernels = self.device.kernels("calibration")
        self._rate = settings.rate / max(horizon, 1)
        self._limit = math.log(settings.most)

    def levels(self) -> DeviceArray:
        """(targets, levels): where to read VaR and ES now."""
        used = self.device.empty(self.shifts.shape)
        self._kernels.read_levels(self.shifts, self.nominal, used)
        return used

    def update(self, densities: Densities, issued_levels: DeviceArray, outcomes: Floats) -> None:
        results = densities.to(self.device).evaluate(outcomes=outcomes)
        self._kernels.adapt(self.shifts, self.nominal, issued_levels, results, self._rate, self._limit)
