"""Calibrated VaR: the quantile's level adapts to the forecast's own hits (Gibbs and Candes, 2021)."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field

from tickcast.engine.base.arrays import DeviceArray, Floats
from tickcast.engine.base.device import CPU, Device
from tickcast.engine.base.settings import Settings
from tickcast.engine.base.stateful import State
from tickcast.engine.base.target_rows import TargetRows
from tickcast.engine.densities.batch import Densities
from tickcast.engine.kernels.cpu.activity import MEMORY, STALE_BELOW, follow_moves

RATE_PER_TICK, MAX_DEFAULT_RATE = 0.001, 0.03


class CalibrationSettings(Settings):
    enabled: bool = True
    """False reads the published VaR and ES at their nominal levels."""
    rate: float | None = Field(None, gt=0.0, le=1.0)
    """How fast the level adapts: by default 0.001 times the horizon, up to 0.03. A higher rate holds the hit rate
    closer, but VaR then jumps more after a hit, which raises its loss."""
    tolerance: float | None = Field(14.0, gt=0.0)
    """The surplus or lack of hits, counted at the 1% level, beyond which the level moves fast whatever the rate."""
    most: float = Field(100.0, ge=1.0)
    """The hits move the level by at most this factor."""

    earlier_defaults: ClassVar = {"0.2": {"rate": 0.05, "tolerance": None}}


class _Activity(TargetRows):
    moving: Floats  # (targets,) on the host: the recent share of outcomes that were not zero
    seen: Floats


class Calibration(TargetRows):
    """For one horizon, and all targets. With nominal level a, and x the sum of (a - hit) / sqrt(a), the level used is

        a exp(rate x / horizon + (x / (10 tolerance sqrt(horizon)))^3) / p.

    Chance alone keeps x small, where the level hardly moves. The cube stops a wrong model's x from growing, so within
    the limit of `most` the hit rate tends to a on any data. Forecasts that overlap are hit in runs, hence the horizon.
    `shifts` holds the first term.

    With `skip_zeros` the density is that of a move, and p is the recent share of outcomes that were moves; else p is 1.
    While a target is stale x stands still, so that a peg does not leave it at its limit.
    """

    shifts: DeviceArray  # (targets, levels)

    def __init__(
        self, settings: CalibrationSettings, levels: Sequence[float], horizon: int, skip_zeros: bool, device: Device
    ) -> None:
        self.nominal = np.array(levels)
        super().__init__(device.serving("calibration"), shifts=np.zeros(len(levels)))
        self._kernels = self.device.kernels("calibration")
        ticks = max(horizon, 1)
        self._rate = (settings.rate or min(RATE_PER_TICK * ticks, MAX_DEFAULT_RATE)) / ticks
        self._limit = math.log(settings.most)
        reach = 10.0 * (settings.tolerance or math.inf) * math.sqrt(ticks) * self._rate  # the shift whose cube is 1
        self._stiffness = 1.0 / reach
        self._max_shift = min(self._limit, reach * self._limit ** (1 / 3)) if settings.tolerance else self._limit
        self._skip_zeros = skip_zeros
        self._activity = _Activity(CPU, moving=1.0, seen=MEMORY)

    def levels(self, densities: Densities) -> DeviceArray:
        """(targets, levels): where to read the VaR and ES of these densities."""
        moving, used = self._activity.moving, self.device.empty(self.shifts.shape)
        at_zero = used  # not read unless a target is stale
        if self._skip_zeros and moving.min() < STALE_BELOW:
            at_zero = densities.to(self.device).evaluate(outcomes=np.where(moving < STALE_BELOW, 0.0, np.nan))
        self._kernels.read_levels(self.shifts, self.nominal, moving, at_zero, self._stiffness, self._limit, used)
        return used

    def update(self, densities: Densities, issued_levels: DeviceArray, outcomes: Floats) -> None:
        moving, results = self._activity.moving, densities.to(self.device).lower_pits(issued_levels, outcomes)
        self._kernels.adapt(self.shifts, self.nominal, moving, issued_levels, results, self._rate, self._max_shift)
        if self._skip_zeros:
            follow_moves(moving, self._activity.seen, outcomes)

    def add_targets(self, count: int) -> None:
        super().add_targets(count)
        self._activity.add_targets(count)

    def states(self) -> list[State]:
        return [own | activity for own, activity in zip(super().states(), self._activity.states(), strict=True)]

    def restore_states(self, states: Sequence[State]) -> None:
        super().restore_states(states)
        self._activity.restore_states(states)
