"""The density of one component of a mixture, from the `shapes` of `pdf`."""

from tickcast.engine.base.arrays import Floats
from tickcast.engine.kernels.cpu.elementary import log
from tickcast.engine.kernels.cpu.pdf import LEFT, LOG_HEIGHT, MODE, POWER, RIGHT
from tickcast.engine.kernels.cpu.runtime.jit import inlined

FARTHEST = 1e150  # from a component's mode, in its own units, so that the square is finite


@inlined
def log_density(shapes: Floats, i: int, x: float) -> float:
    """The log of its weight times its density, which stays finite however far out x is."""
    u = min(abs(x - shapes[MODE, i]) * (shapes[LEFT, i] if x < shapes[MODE, i] else shapes[RIGHT, i]), FARTHEST)
    fall: float = u * u if shapes[POWER, i] == 0.0 else shapes[POWER, i] * log(1.0 + u * u)
    return float(shapes[LOG_HEIGHT, i] - fall)
