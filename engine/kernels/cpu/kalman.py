"""The matrix work of a bank of Kalman filters, a block of models at a time. `dma_layout` describes the arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tickcast.engine.arrays import Floats, Ints
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.cpu.jit import inlined, kernel
from tickcast.engine.kernels.cpu.lanes import load, prefetch, spread, store, where_bits, where_less
from tickcast.engine.kernels.dma_layout import (
    BUMP,
    FIT,
    INFLATION,
    JITTER,
    SHRINK,
    SPREAD,
    STEP,
    SUMMARY_HEAD,
)
from tickcast.engine.parts import MEAN, WEIGHT

_AHEAD = 96 * LANES  # about a block of P: two rows at a time is no pattern that the processor foresees


@kernel
def fill_diagonals(row_start: Ints, triangle_start: Ints, covariance: Floats, value: float) -> None:
    for block in range(row_start.size - 1):
        for i in range(row_start[block + 1] - row_start[block]):
            store(covariance, (triangle_start[block] + i * (i + 3) // 2) * LANES, value)


@inlined
def _forget(
    covariance: Floats, entry: int, old: Floats, scale: Floats, size: int, inflation: Any, bound: float
) -> None:
    """P = D P D and g = D g for one block. D is 1 / sqrt(lambda), or 1 where P's diagonal has reached the bound."""
    for row in range(0, size * LANES, LANES):
        d = where_less(load(covariance, entry + row), bound, inflation, 1.0)
        store(scale, row, d)
        store(old, row, d * load(old, row))
        for j in range(0, row + LANES, LANES):
            store(covariance, entry + j, load(covariance, entry + j) * (d * load(scale, j)))
        entry += row + LANES


@inlined
def _downdate(covariance: Floats, entry: int, pull: Any, old: Floats, column: int) -> Any:
    prefetch(covariance, entry + column + _AHEAD)
    value = load(covariance, entry + column) - pull * load(old, column)
    store(covariance, entry + column, value)
    return value


@inlined
def _new_diagonal(covariance: Floats, at: int, pull: Any, g: Any, bump: Any, bound: float) -> Any:
    prefetch(covariance, at + _AHEAD)
    value = load(covariance, at) * JITTER - pull * g
    value = where_less(value, bound, value + bump, value)
    store(covariance, at, value)
    return value


@kernel
def update_blocks(
    row_start: Ints,
    triangle_start: Ints,
    regressor: NDArray[np.uint8],
    mask: NDArray[np.uint8],
    models: Floats,
    theta: Floats,
    gain: Floats,
    covariance: Floats,
    parts: Floats,
    regressors: Floats,
    bound: float,
    forgets: bool,
) -> Floats:
    """theta += g e / F and P += bump I - g g' / F, then g = P z for the next pair: all in one pass over P."""
    n, count = models.shape[1], regressors.shape[1]
    stride = count * LANES
    scratch = np.zeros(4 * stride + LANES)
    scratch = scratch[-(np.int64(scratch.ctypes.data) // 8) % LANES :]  # on a cache line
    sums, old, scale, z = scratch[: 2 * stride], scratch[2 * stride :], scratch[3 * stride :], np.empty(count)
    for block in range(row_start.size - 1):
        m, first, entry = block * LANES, row_start[block], triangle_start[block] * LANES
        size, at = row_start[block + 1] - row_start[block], row_start[block] * LANES
        step, weight = load(models, STEP * n + m), load(parts, WEIGHT * n + m)
        fit, mean = spread(0.0), spread(0.0)
        for i in range(size):
            row, r, bits = i * LANES, regressor[first + i], mask[first + i]
            prefetch(gain, at + row + _AHEAD // 4)
            prefetch(theta, at + row + _AHEAD // 4)
            g, z[i] = load(gain, at + row), regressors[0, r]
            theta_i = load(theta, at + row) + g * step
            store(old, row, g)
            store(theta, at + row, theta_i)
            fit, mean = fit + theta_i * z[i], mean + theta_i * regressors[1, r]
            store(sums, r * LANES, load(sums, r * LANES) + where_bits(bits, weight))
            store(sums, stride + r * LANES, load(sums, stride + r * LANES) + weight * theta_i)
        store(models, FIT * n + m, fit)
        store(parts, MEAN * n + m, mean)
        if forgets:
            _forget(covariance, entry, old, scale, size, load(models, INFLATION * n + m), bound)

        # Two rows at a time, which halves the traffic on g. A lane without a regressor has zeros off P's diagonal
        # there, so only the diagonal needs the mask.
        shrink, bump = load(models, SHRINK * n + m), load(models, BUMP * n + m)
        if size % 2:
            g = load(old, 0)
            store(gain, at, _new_diagonal(covariance, entry, g * shrink, g, bump, bound) * z[0])
            entry += LANES
        for i in range(size % 2, size, 2):
            row, below = i * LANES, entry + (i + 1) * LANES
            g_a, g_b, z_a, z_b = load(old, row), load(old, row + LANES), z[i], z[i + 1]
            pull_a, pull_b = g_a * shrink, g_b * shrink
            corner = _downdate(covariance, below, pull_b, old, row)
            a = _new_diagonal(covariance, entry + row, pull_a, g_a, bump, bound)
            b = _new_diagonal(covariance, below + row + LANES, pull_b, g_b, bump, bound)
            gain_a = a * where_bits(mask[first + i], z_a) + corner * z_b
            gain_b = b * where_bits(mask[first + i + 1], z_b) + corner * z_a
            for j in range(i):
                a = _downdate(covariance, entry, pull_a, old, j * LANES)
                b = _downdate(covariance, below, pull_b, old, j * LANES)
                gain_a, gain_b = gain_a + a * z[j], gain_b + b * z[j]
                store(gain, at + j * LANES, load(gain, at + j * LANES) + a * z_a + b * z_b)
            store(gain, at + row, gain_a)
            store(gain, at + row + LANES, gain_b)
            entry = below + row + 2 * LANES
        total = spread(0.0)
        for i in range(size):
            total = total + load(gain, at + i * LANES) * z[i]
        store(models, SPREAD * n + m, where_less(total, 0.0, 0.0, total))
    summary = np.zeros(SUMMARY_HEAD + 2 * count)
    for position in range(2 * stride):
        summary[SUMMARY_HEAD + position // LANES] += sums[position]
    return summary
