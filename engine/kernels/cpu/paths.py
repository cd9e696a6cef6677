"""Simulated paths of returns. A path's draws depend on the key, its number and the step alone.

Paths are (2, paths): the sum of the demeaned returns up to the horizon, and the last step's sd.
"""

import math

import numpy as np

from tickcast.engine.arrays import Floats
from tickcast.engine.kernels import garch_layout as at
from tickcast.engine.kernels.cpu.elementary import exp, log
from tickcast.engine.kernels.cpu.garch import next_log, next_square
from tickcast.engine.kernels.cpu.jit import kernel
from tickcast.engine.kernels.cpu.pdf import NORMAL_BELOW, log_peak
from tickcast.engine.kernels.cpu.random import half_turn_sine, normal, uniform

SUM, LAST_SD = range(2)


@kernel
def fill_shocks(shocks: Floats, tail: float, skew: float, key: int, step: int) -> None:
    """Draws from Hansen's skewed t with mean 0 and variance 1: Bailey's (1994) polar t, folded to one side."""
    start = step * shocks.size
    if tail < NORMAL_BELOW:
        for i in range(shocks.size):
            shocks[i] = normal(key, start + i)
        return
    a = 4.0 * skew * math.exp(log_peak(tail)) * (1.0 - 2.0 * tail) / (1.0 - tail)
    per_b, excess = 1.0 / math.sqrt(1.0 + 3.0 * skew * skew - a * a), 1.0 / tail - 2.0
    left_mass, per_left, per_right = 0.5 * (1.0 - skew), 1.0 / (1.0 - skew), 1.0 / (1.0 + skew)
    for i in range(shocks.size):
        radius = math.sqrt(excess * (exp(-2.0 * tail * log(uniform(key, 2 * (start + i)))) - 1.0))
        past = uniform(key, 2 * (start + i) + 1) - left_mass  # its sign picks the side, and its size the angle
        sine = half_turn_sine(0.5 + past * (per_left if past < 0.0 else per_right))
        shocks[i] = (radius * sine * (1.0 - skew if past < 0.0 else 1.0 + skew) - a) * per_b


@kernel
def garch_paths(column: Floats, exponential: bool, largest: float, horizon: int, paths: int, key: int) -> Floats:
    """From one column of a bank's table, in its standardised units."""
    omega, alpha, gamma, memory = column[at.OMEGA], column[at.ALPHA], column[at.GAMMA], column[at.MEMORY]
    result, levels, shocks = np.zeros((2, paths)), np.full(paths, column[at.LEVEL]), np.empty(paths)
    for step in range(horizon):
        fill_shocks(shocks, column[at.INVERSE_DOF], column[at.LAMBDA], key, step)
        if exponential:
            for i in range(paths):
                result[LAST_SD, i] = exp(0.5 * levels[i])
                levels[i] = next_log(levels[i], shocks[i], omega, alpha, gamma, memory, largest)
        else:
            for i in range(paths):
                result[LAST_SD, i] = sd = math.sqrt(levels[i])
                levels[i] = next_square(levels[i], sd * shocks[i], omega, alpha, gamma, memory)
        for i in range(paths):
            result[SUM, i] += result[LAST_SD, i] * shocks[i]
    return result


@kernel
def resampled_returns(shocks: Floats, decay: float, horizon: int, cumulative: bool, paths: int, key: int) -> Floats:
    """(paths,): the sum or the last of `horizon` draws from `shocks`, under an EWMA variance that starts at 1."""
    result = np.zeros(paths)
    for i in range(paths):
        variance = 1.0
        for step in range(horizon):
            value = math.sqrt(variance) * shocks[int(uniform(key, step * paths + i) * shocks.size)]
            result[i] = result[i] + value if cumulative else value
            variance = decay * variance + (1.0 - decay) * value * value
    return result
