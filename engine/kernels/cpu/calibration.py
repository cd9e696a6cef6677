"""Adaptive VaR levels. `shifts`, `issued` and `used` are (targets, levels), and `nominal` (levels,) is on the host."""

import math

from tickcast.engine.base.arrays import Floats
from tickcast.engine.kernels.cpu.runtime.jit import kernel
from tickcast.engine.kernels.layouts.batch import PIT


@kernel
def read_levels(shifts: Floats, nominal: Floats, used: Floats) -> None:
    """Fills `used` with the levels at which to read VaR and ES now. They rise, as the nominal ones do."""
    for row in range(shifts.shape[0]):
        floor = 0.0
        for i in range(nominal.size):
            floor = max(floor, min(nominal[i] * math.exp(shifts[row, i]), 0.5 * (1.0 + nominal[i])))
            used[row, i] = floor


@kernel
def adapt(shifts: Floats, nominal: Floats, issued: Floats, results: Floats, rate: float, limit: float) -> None:
    """Learns from the forecasts that were read at the `issued` levels, given their evaluation at the outcomes."""
    for row in range(issued.shape[0]):
        pit = results[row, PIT]
        for i in range(0 if math.isnan(pit) else nominal.size):
            shift = shifts[row, i] + rate * (nominal[i] - (pit < issued[row, i])) / math.sqrt(nominal[i])
            shifts[row, i] = min(max(shift, -limit), limit)
