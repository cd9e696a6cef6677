"""How often each target has moved of late. It runs on the host, where the outcomes are."""

import math

from tickcast.engine.base.arrays import Floats
from tickcast.engine.kernels.cpu.runtime.jit import kernel

MEMORY = 33.0  # outcomes
STALE_BELOW = 0.25
_MIN_SHARE = 1e-9


@kernel
def follow_moves(moving: Floats, seen: Floats, outcomes: Floats) -> None:
    """Updates `moving` (targets,), the share that were not zero of about the last `seen` (targets,) outcomes.

    When a stale target moves, its peg may have broken, so the count starts again: from one move in two outcomes.
    """
    for row in range(outcomes.size):
        if math.isnan(outcomes[row]):
            continue
        moved = outcomes[row] != 0.0
        if moved and moving[row] < STALE_BELOW:
            moving[row], seen[row] = 0.5, 2.0
        else:
            seen[row] = min(seen[row] + 1.0, MEMORY)
            moving[row] = max(moving[row] + (moved - moving[row]) / seen[row], _MIN_SHARE)
