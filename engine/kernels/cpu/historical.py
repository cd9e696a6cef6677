"""Historical simulation for each target.

`ring` (targets, window) holds the latest of the `kept` (targets,) values, each over the sd before it, and `ordered` the
same values in rising order. `variance` (targets,) is an EWMA of squares, or stays at 1 where `decay` is 1.
"""

import math
from typing import Any

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels.cpu.ewma import weighted_variance
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel
from tickcast.engine.kernels.cpu.runtime.rows import over_rows
from tickcast.engine.kernels.cpu.runtime.threads import share
from tickcast.engine.kernels.cpu.screening import admit, is_ready
from tickcast.engine.kernels.cpu.smoothing import smooth_one
from tickcast.engine.kernels.layouts.returns import COUNT, MIN_VARIANCE, SETTLING


@kernel
def learn(
    tally: Floats,
    ring: Floats,
    ordered: Floats,
    kept: Ints,
    variance: Floats,
    values: Floats,
    decay: float,
    skip_zeros: bool,
) -> None:
    window = ring.shape[1]
    for row in range(values.size):
        if not admit(tally, row, values[row], skip_zeros):
            continue
        if decay == 1.0 or (tally[row, COUNT] > SETTLING and variance[row] > MIN_VARIANCE):
            shock, at = min(max(values[row] / math.sqrt(variance[row]), -1e90), 1e90), kept[row] % window
            free = kept[row] if kept[row] < window else _place_of(ordered[row], ring[row, at])
            _insert(ordered[row, : min(kept[row] + 1, window)], free, shock)
            ring[row, at] = shock
            kept[row] += 1
        if decay < 1.0:
            variance[row] = weighted_variance(variance[row], values[row], tally[row, COUNT], decay)


@inlined
def _place_of(ordered: Floats, value: float) -> int:
    below = 0
    for i in range(ordered.size):  # counting vectorises
        below += ordered[i] < value
    return below


@inlined
def _insert(ordered: Floats, free: int, value: float) -> None:
    """Moves the free place to where the value belongs, and puts it there."""
    while free > 0 and ordered[free - 1] > value:
        ordered[free] = ordered[free - 1]
        free -= 1
    while free + 1 < ordered.size and ordered[free + 1] < value:
        ordered[free] = ordered[free + 1]
        free += 1
    ordered[free] = value


def forecast(
    tally: Floats,
    ordered: Floats,
    kept: Ints,
    variance: Floats,
    minimum: int,
    stride: int,
    components: Floats,
    counts: Ints,
) -> None:
    """Fills a batch of width MAX_SMOOTHED / `stride`, rounded up."""
    cost = 1.0 + 0.001 * ordered.shape[1]
    over_rows(_forecast, counts.size, cost, tally, ordered, kept, variance, minimum, stride, components, counts)


@kernel
def _forecast(board: Ints, rows: int, arguments: Any) -> None:
    share(board, _forecast_row, rows, arguments)


@inlined
def _forecast_row(row: int, arguments: Any) -> None:
    tally, ordered, kept, variance, minimum, stride, components, counts = arguments
    counts[row] = 0
    if is_ready(tally, row, minimum) and kept[row] >= SETTLING:
        counts[row] = smooth_one(ordered[row, : kept[row]], math.sqrt(variance[row]), stride, components[row])
