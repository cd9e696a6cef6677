"""Sets a target aside while it is missing or stale, as a GARCH bank does. `layouts.returns` describes `tally`."""

from tickcast.engine.base.arrays import Floats
from tickcast.engine.kernels.cpu.runtime.jit import inlined
from tickcast.engine.kernels.layouts.garch import MAX_REPEATS, MAX_VALUE, PATIENCE
from tickcast.engine.kernels.layouts.returns import COUNT, IDLE, LAST, TICKS


@inlined
def admit(tally: Floats, row: int, value: float) -> bool:
    """Counts a tick, and says whether its value is to be learnt."""
    missing = not abs(value) < MAX_VALUE
    tally[row, TICKS] += 1.0
    tally[row, IDLE] = tally[row, IDLE] + 1.0 if missing or value == tally[row, LAST] else 0.0
    if missing or tally[row, IDLE] > MAX_REPEATS:
        return False
    tally[row, COUNT] += 1.0
    tally[row, LAST] = value
    return True


@inlined
def is_ready(tally: Floats, row: int, minimum: int) -> bool:
    return bool(tally[row, COUNT] >= minimum and tally[row, IDLE] < PATIENCE)
