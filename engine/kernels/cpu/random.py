"""Counter-based random numbers: a draw is a pure function of a key and a counter, whatever the order of the calls.

The generator is SplitMix64 (Steele, Lea and Flood, 2014), read at position `counter` of the stream that `key` starts.
"""

import math

import numpy as np

from tickcast.engine.kernels.cpu.elementary import float_of, log
from tickcast.engine.kernels.cpu.runtime.jit import inlined

GOLDEN_GAMMA, FIRST_MIXER, SECOND_MIXER = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
_ONE_BITS = 0x3FF0000000000000


@inlined
def uniform(key: int, counter: int) -> float:
    """Uniform on the open interval (0, 1)."""
    z = np.uint64(key) + np.uint64(counter + 1) * np.uint64(GOLDEN_GAMMA)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(FIRST_MIXER)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(SECOND_MIXER)
    z = z ^ (z >> np.uint64(31))
    value: float = float_of(np.int64(z >> np.uint64(12)) | _ONE_BITS) - (1.0 - 2.0**-53)
    return value


@inlined
def half_turn_sine(u: float) -> float:
    """sin(pi (u - 1/2)) for u in [0, 1]: for uniform u, it is distributed as the cosine of a uniform angle."""
    x = math.pi * (u - 0.5)
    x2 = x * x
    series = 1.0
    for n in (18 * 19, 16 * 17, 14 * 15, 12 * 13, 10 * 11, 8 * 9, 6 * 7, 4 * 5, 2 * 3):
        series = 1.0 - series * x2 * (1.0 / n)
    return x * series


@inlined
def normal(key: int, counter: int) -> float:
    """Standard Normal, by Box and Muller, from the uniforms at 2 counter and 2 counter + 1."""
    return math.sqrt(-2.0 * log(uniform(key, 2 * counter))) * half_turn_sine(uniform(key, 2 * counter + 1))
