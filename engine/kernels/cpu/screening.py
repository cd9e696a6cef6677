"""Decides which values are learnt, and when a target is set aside, as a GARCH bank does. See `layouts.returns`."""

from tickcast.engine.base.arrays import Floats
from tickcast.engine.kernels.cpu.runtime.jit import inlined
from tickcast.engine.kernels.layouts.garch import MAX_REPEATS, MAX_VALUE, PATIENCE
from tickcast.engine.kernels.layouts.returns import COUNT, IDLE, LAST, TICKS


@inlined
def idle_after(idle: float, value: float, last: float, skip_zeros: bool) -> float:
    """Ticks without news. With `skip_zeros` a repeat is still not learnt, but only silence can exhaust PATIENCE."""
    if not abs(value) < MAX_VALUE:
        return idle + 1.0
    if value != last:
        return 0.0
    return min(idle + 1.0, MAX_REPEATS + 1.0) if skip_zeros else idle + 1.0


@inlined
def is_news(idle: float, value: float, skip_zeros: bool) -> bool:
    return abs(value) < MAX_VALUE and idle <= MAX_REPEATS and not (skip_zeros and value == 0.0)


@inlined
def admit(tally: Floats, row: int, value: float, skip_zeros: bool) -> bool:
    """Counts a tick, and says whether its value is to be learnt."""
    tally[row, TICKS] += 1.0
    tally[row, IDLE] = idle_after(tally[row, IDLE], value, tally[row, LAST], skip_zeros)
    if not is_news(tally[row, IDLE], value, skip_zeros):
        return False
    tally[row, COUNT] += 1.0
    tally[row, LAST] = value
    return True


@inlined
def is_ready(tally: Floats, row: int, minimum: int) -> bool:
    return bool(tally[row, COUNT] >= minimum and tally[row, IDLE] < PATIENCE)
