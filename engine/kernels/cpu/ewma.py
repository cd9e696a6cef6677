"""An exponentially weighted mean of squares for each target. `variance` is (targets,); `values` is on the host."""

import math

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel
from tickcast.engine.kernels.cpu.screening import admit, is_ready
from tickcast.engine.kernels.layouts.components import MEAN, SD, SKEW, TAIL, WEIGHT
from tickcast.engine.kernels.layouts.returns import COUNT, MIN_VARIANCE


@inlined
def weighted_variance(variance: float, value: float, count: float, decay: float) -> float:
    """The mean square after the `count`th value, under weights that fall by `decay` and add up to one."""
    return variance + (value * value - variance) * (1.0 - decay) / (1.0 - math.pow(decay, count))


@kernel
def learn(tally: Floats, variance: Floats, values: Floats, decay: float, skip_zeros: bool) -> None:
    for row in range(values.size):
        if admit(tally, row, values[row], skip_zeros):
            variance[row] = weighted_variance(variance[row], values[row], tally[row, COUNT], decay)


@kernel
def forecast(tally: Floats, variance: Floats, minimum: int, tail: float, components: Floats, counts: Ints) -> None:
    """Fills a batch of width 1."""
    for row in range(counts.size):
        counts[row] = is_ready(tally, row, minimum) and variance[row] > MIN_VARIANCE
        components[row, WEIGHT, 0], components[row, SD, 0] = 1.0, math.sqrt(variance[row])
        components[row, MEAN, 0], components[row, TAIL, 0], components[row, SKEW, 0] = 0.0, tail, 0.0
