"""Simulated paths of returns. The draws depend on the key alone. There must be no more steps than paths.

Paths are (2, paths): the sum of the demeaned returns up to the horizon, and the last step's sd.
"""

import math
from typing import Any

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels.cpu.elementary import exp, log
from tickcast.engine.kernels.cpu.garch import next_log, next_square
from tickcast.engine.kernels.cpu.pdf import NORMAL_BELOW, log_peak
from tickcast.engine.kernels.cpu.random import half_turn_sine, uniform
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel
from tickcast.engine.kernels.cpu.runtime.rows import over_rows
from tickcast.engine.kernels.cpu.runtime.threads import share
from tickcast.engine.kernels.layouts import garch as at

SUM, LAST_SD = range(2)
_GOLDEN = 0.6180339887498949


@kernel
def shock_pool(tail: float, skew: float, paths: int, key: int) -> tuple[Floats, Ints]:
    """Stratified draws from Hansen's skewed t with mean 0 and variance 1, shuffled; and where each step starts in them.

    Step s gives path i the draw `pool[starts[s] + i]`, so `pool` (2 paths,) holds them twice. The starts differ, so a
    path's shocks are as good as independent. Every step sees the whole distribution, and few draws need be made.
    They are Bailey's (1994) polar t, folded to one side.
    """
    order, pool = np.empty(paths, np.int64), np.empty(2 * paths)
    for i in range(paths):
        other = int(uniform(key, i) * (i + 1))
        order[i] = order[other]
        order[other] = i
    tail = max(tail, NORMAL_BELOW)
    a = 4.0 * skew * math.exp(log_peak(tail)) * (1.0 - 2.0 * tail) / (1.0 - tail)
    per_b, excess = 1.0 / math.sqrt(1.0 + 3.0 * skew * skew - a * a), 1.0 / tail - 2.0
    left_mass, per_left, per_right = 0.5 * (1.0 - skew), 1.0 / (1.0 - skew), 1.0 / (1.0 + skew)
    within, turn, per_path = uniform(key, paths), uniform(key, paths + 1), 1.0 / paths
    for i in range(paths):
        radius = math.sqrt(excess * max(exp(-2.0 * tail * log((order[i] + within) * per_path)) - 1.0, 0.0))
        angle = turn + _GOLDEN * order[i]
        past = angle - np.floor(angle) - left_mass  # its sign picks the side
        sine = half_turn_sine(0.5 + past * (per_left if past < 0.0 else per_right))
        pool[i] = pool[paths + i] = (radius * sine * (1.0 - skew if past < 0.0 else 1.0 + skew) - a) * per_b
    return pool, order


@kernel
def garch_paths(column: Floats, exponential: bool, largest: float, horizon: int, paths: int, key: int) -> Floats:
    """From one column of a bank's table, in its standardised units."""
    omega, alpha, gamma, memory = column[at.OMEGA], column[at.ALPHA], column[at.GAMMA], column[at.MEMORY]
    result, levels = np.zeros((2, paths)), np.full(paths, column[at.LEVEL])
    pool, starts = shock_pool(column[at.INVERSE_DOF], column[at.LAMBDA], paths, key)
    for step in range(horizon):
        shocks = pool[starts[step] :]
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


@inlined
def copy_scaled(paths: Floats, scale: float, destination: Floats) -> None:
    for entry in range(2):
        for i in range(paths.shape[1]):
            destination[entry, i] = scale * paths[entry, i]


def simulate_garch(models: Floats, exponential: bool, largest: float, horizon: int, keys: Ints, paths: Floats) -> None:
    """Fills `paths` (targets, 2, paths), in the data's units. A row of `models` is a column of a bank's table."""
    cost = 0.002 * horizon * paths.shape[2]
    over_rows(_simulate_garch, keys.size, cost, models, exponential, largest, horizon, keys, paths)


@kernel
def _simulate_garch(board: Ints, rows: int, arguments: Any) -> None:
    share(board, _simulate_garch_row, rows, arguments)


@inlined
def _simulate_garch_row(row: int, arguments: Any) -> None:
    models, exponential, largest, horizon, keys, paths = arguments
    own = garch_paths(models[row], exponential, largest, horizon, paths.shape[2], keys[row])
    copy_scaled(own, models[row, at.SCALE], paths[row])


def resample(
    shocks: Floats, sizes: Ints, sds: Floats, decay: float, horizon: int, cumulative: bool, keys: Ints, draws: Floats
) -> None:
    """Fills `draws` (targets, paths) with the sum or the last of `horizon` returns.

    A return is one of the first `sizes` (targets,) of `shocks` (targets, window), times an EWMA sd from `sds` on.
    """
    cost = 0.005 * horizon * draws.shape[1]
    over_rows(_resample, keys.size, cost, shocks, sizes, sds, decay, horizon, cumulative, keys, draws)


@kernel
def _resample(board: Ints, rows: int, arguments: Any) -> None:
    share(board, _resample_row, rows, arguments)


@inlined
def _resample_row(row: int, arguments: Any) -> None:
    shocks, sizes, sds, decay, horizon, cumulative, keys, draws = arguments
    paths = draws.shape[1]
    for i in range(paths):
        variance, result = 1.0, 0.0
        for step in range(horizon):
            value = math.sqrt(variance) * shocks[row, int(uniform(keys[row], step * paths + i) * sizes[row])]
            result = result + value if cumulative else value
            variance = decay * variance + (1.0 - decay) * value * value
        draws[row, i] = sds[row] * result
