"""Adaptive VaR levels. `shifts`, `issued` and `used` are (targets, levels), and `nominal` (levels,) is on the host.

So is `moving` (targets,): the recent share of outcomes that were not zero, or 1 where zeros count like any other.
"""

import math

from tickcast.engine.base.arrays import Floats
from tickcast.engine.kernels.cpu.activity import STALE_BELOW
from tickcast.engine.kernels.cpu.runtime.jit import kernel
from tickcast.engine.kernels.layouts.batch import PIT

MAX_LOSSES = 0.99  # of the density's mass below zero: VaR stays a loss, however stale the price


@kernel
def read_levels(
    shifts: Floats, nominal: Floats, moving: Floats, at_zero: Floats, stiffness: float, limit: float, used: Floats
) -> None:
    """Fills `used` with the levels at which to read VaR and ES now. They rise, as the nominal ones do.

    `at_zero` is the densities' evaluation at an outcome of zero. It is read only for the stale targets.
    """
    for row in range(shifts.shape[0]):
        floor = 0.0
        for i in range(nominal.size):
            shift = min(max(shifts[row, i] + (stiffness * shifts[row, i]) ** 3, -limit), limit)
            own, highest = nominal[i] * math.exp(shift), 0.5 * (1.0 + nominal[i])
            ceiling = MAX_LOSSES * at_zero[row, PIT] if moving[row] < STALE_BELOW else STALE_BELOW
            level = max(own, min(own / moving[row], ceiling)) if ceiling > 0.0 else own  # NaN without a forecast
            used[row, i] = floor = max(floor, min(level, highest))


@kernel
def adapt(
    shifts: Floats, nominal: Floats, moving: Floats, issued: Floats, results: Floats, rate: float, limit: float
) -> None:
    """Learns from the forecasts that were read at the `issued` levels, given their evaluation at the outcomes."""
    for row in range(issued.shape[0]):
        pit = results[row, PIT]
        for i in range(0 if math.isnan(pit) or moving[row] < STALE_BELOW else nominal.size):
            shift = shifts[row, i] + rate * (nominal[i] - (pit < issued[row, i])) / math.sqrt(nominal[i])
            shifts[row, i] = min(max(shift, -limit), limit)
