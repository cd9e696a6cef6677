"""A kernel estimate from sorted draws, as a mixture with the draws' own mean and variance.

The draws fall into blocks that get smaller toward the tails. Each block is one Student-t component, widened by
Silverman's bandwidth, or by the gap to its neighbours where that is larger.
"""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel, summing_kernel
from tickcast.engine.kernels.cpu.runtime.rows import over_rows
from tickcast.engine.kernels.cpu.runtime.threads import share
from tickcast.engine.kernels.layouts.components import MEAN, SD, SKEW, TAIL, WEIGHT

MAX_SMOOTHED = 30  # components
KERNEL_TAIL = 1 / 8  # Normal kernels would give an outcome beyond the last draw almost no density
# The share of the draws up to each block's end: steps of 0.3 in Normal scores.
BLOCK_ENDS = np.array([*(NormalDist().cdf(0.3 * step) for step in range(-14, 15)), 1.0])


def smooth(draws: Floats, components: Floats, counts: Ints) -> None:
    """Fills a batch of width MAX_SMOOTHED from `draws` (targets, n), each row rising."""
    over_rows(_smooth, counts.size, 1.0 + 0.001 * draws.shape[1], draws, components, counts)


@kernel
def _smooth(board: Ints, rows: int, arguments: Any) -> None:
    share(board, _smooth_row, rows, arguments)


@inlined
def _smooth_row(row: int, arguments: Any) -> None:
    draws, components, counts = arguments
    counts[row] = smooth_one(draws[row], 1.0, 1, components[row])


@summing_kernel
def _sums(draws: Floats, centre: float) -> tuple[float, float]:
    total = squares = 0.0
    for i in range(draws.size):
        total, squares = total + (draws[i] - centre), squares + (draws[i] - centre) ** 2
    return total, squares


@inlined
def smooth_one(draws: Floats, scale: float, stride: int, mixture: Floats) -> int:
    """Fills `mixture` (5, MAX_SMOOTHED) for `scale` times the draws. Returns its size: 0 if they do not vary.

    Each component takes `stride` blocks.
    """
    count = draws.size
    if not -1e100 < scale * draws[0] < scale * draws[-1] - 1e-100 < 1e100:
        return 0
    mean, variance = _sums(draws, 0.0)[0] / count, 0.0
    size, start = 0 * count, 0 * count  # numba cannot type these as literals
    for block in range(stride, MAX_SMOOTHED + stride, stride):
        end = round(count * BLOCK_ENDS[min(block, MAX_SMOOTHED) - 1])
        if end > start:
            total, squares = _sums(draws[start:end], mean)
            mixture[WEIGHT, size], mixture[MEAN, size] = (end - start) / count, total / (end - start)
            mixture[SD, size] = max(squares / (end - start) - mixture[MEAN, size] ** 2, 0.0)
            variance, size, start = variance + squares / count, size + 1, end
    spread = (draws[3 * count // 4] - draws[count // 4]) / 1.349
    bandwidth, added = 0.9 * count**-0.2 * min(math.sqrt(variance), max(spread, 0.1 * math.sqrt(variance))), 0.0
    for k in range(size):
        below, above = max(k, 1), min(k + 1, size - 1)
        gap = min(mixture[MEAN, below] - mixture[MEAN, below - 1], mixture[MEAN, above] - mixture[MEAN, above - 1])
        widening = max(bandwidth, 0.5 * gap) ** 2
        mixture[SD, k] += widening
        added += mixture[WEIGHT, k] * widening
    shrink = math.sqrt(variance / (variance + added))
    for k in range(size):
        mixture[MEAN, k] = scale * (mean + shrink * mixture[MEAN, k])
        mixture[SD, k] = scale * shrink * math.sqrt(mixture[SD, k])
        mixture[TAIL, k], mixture[SKEW, k] = KERNEL_TAIL, 0.0
    return size
