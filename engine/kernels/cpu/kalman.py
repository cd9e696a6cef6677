"""The matrix work of a bank of Kalman filters, a block of models at a time. `layouts.dma` describes the arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel, pasted
from tickcast.engine.kernels.cpu.runtime.simd import (
    WIDTH,
    all_less,
    local_vectors,
    pointer,
    prefetch,
    sqrt,
    store,
    where_less,
)
from tickcast.engine.kernels.cpu.runtime.simd import load_native as load
from tickcast.engine.kernels.cpu.runtime.simd import spread_native as spread
from tickcast.engine.kernels.cpu.runtime.unrolling import UNROLLED, unrolled
from tickcast.engine.kernels.layouts.components import MEAN, SD, WEIGHT
from tickcast.engine.kernels.layouts.dma import (
    FIT,
    INV_F,
    ISSUED_NOISE,
    JITTER,
    MAX_REGRESSORS,
    NEXT_PAIR,
    NO_REGRESSOR,
    NOISE,
    NOW,
    PERTURBATION,
    SPREAD,
    STEP,
)

# A pattern's vectors in the table: its regressors in the next pair and now, and the sums of w and of w theta.
_NEXT, _NOW, _WEIGHTS, _THETAS, _PATTERN = range(0, 5 * LANES, LANES)
# A block's running totals: z'theta for the next pair and now, z'Pz, and one row of P z.
_FIT, _MEAN, _SPREAD, _ROW = range(0, 4 * LANES, LANES)
_ROOM = MAX_REGRESSORS * LANES
_AHEAD = 512  # doubles of P, about a block: the processor's own prefetching stops at each page


@kernel
def fill_diagonals(row_start: Ints, triangle_start: Ints, covariance: Floats, value: float) -> None:
    for bank in range(len(covariance)):
        for block in range(row_start.size - 1):
            for i in range(row_start[block + 1] - row_start[block]):
                for lane in range(LANES):
                    covariance[bank, (triangle_start[block] + i * (i + 3) // 2) * LANES + lane] = value


@inlined
def cut_evenly(row_start: Ints, triangle_start: Ints, pieces: int) -> Ints:
    """The blocks at which pieces of about equal work begin, and the last one ends: (pieces + 1,). None is empty."""
    cuts = np.zeros(pieces + 1, np.int64)
    cuts[pieces] = blocks = row_start.size - 1
    for piece in range(1, pieces):
        low, high = cuts[piece - 1] + 1, blocks - pieces + piece
        while low < high:
            middle = (low + high) // 2
            if pieces * _work(row_start, triangle_start, middle) < piece * _work(row_start, triangle_start, blocks):
                low = middle + 1
            else:
                high = middle
        cuts[piece] = low
    return cuts


@inlined
def _work(row_start: Ints, triangle_start: Ints, blocks: int) -> int:
    """Of the first so many blocks, in units of an entry of P."""
    return int(triangle_start[blocks] + 3 * row_start[blocks] + 50 * blocks)


@pasted
def update_blocks(start: int, stop: int, blocks: Any, arrays: Any, filtering: Any, sums: Floats) -> None:
    """theta += g e / F and P += perturbation I - g g' / F, then g = P z for the next pair: all in one pass over P.

    Does these blocks, a register's width at a time, issues their forecasts, and adds their w and w theta to `sums`. One
    step ahead the variance is the filter's own. Further ahead it is that of the errors as they were issued.
    """
    (row_start, triangle_start, pattern, regressor), (models, theta, gain, covariance, issued, components) = (
        blocks,
        arrays,
    )
    regressors, one_step, (all_models, inflation), bound, shift, scale = filtering
    n, table, spare = models.shape[1], _look_up(regressor, regressors), _aligned_zeros(2 * _ROOM)
    for m in range(start * LANES, stop * LANES, WIDTH):
        block, lane = m // LANES, m % LANES
        first, size = row_start[block], row_start[block + 1] - row_start[block]
        row, entry, totals = first * LANES + lane, triangle_start[block] * LANES + lane, local_vectors()
        state = pointer(theta, row), pointer(gain, row), pointer(covariance, entry)
        step, growth = _forget(all_models, inflation + m, size, state, load(models, STEP * n + m), bound, spare)
        store(totals, _FIT, spread(0.0))
        store(totals, _MEAN, spread(0.0))
        store(totals, _SPREAD, spread(0.0))
        inv_f, perturbation = load(models, INV_F * n + m), load(models, PERTURBATION * n + m)
        scalars = step, inv_f, perturbation, growth, load(components, WEIGHT * n + m), bound
        memory = pointer(spare, 0), pointer(spare, _ROOM)
        registers = local_vectors(), local_vectors() if WIDTH == LANES else memory[1]  # AVX2 has half as many
        work = registers, memory, size, state, pointer(pattern, first), pointer(table, lane), totals, scalars
        unrolled(_update_row, size, (registers, work))
        for i in range(UNROLLED, size):
            _update_row(i, (memory, work))
        own = where_less(load(totals, _SPREAD), 0.0, 0.0, load(totals, _SPREAD))
        variance = load(models, NOISE * n + m) + own if one_step else load(models, ISSUED_NOISE * n + m)
        store(models, FIT * n + m, load(totals, _FIT))
        store(models, SPREAD * n + m, own)
        store(issued, m, load(totals, _MEAN))
        store(issued, n + m, variance)
        store(components, MEAN * n + m, shift + scale * load(totals, _MEAN))
        store(components, SD * n + m, scale * sqrt(variance))
    _add_by_regressor(regressor, table, sums)


@inlined
def _update_row(i: int, arguments: Any) -> None:
    """`fresh` gathers the new g, and `z` the regressors so far: in `registers` up to UNROLLED, and then in `memory`.

    The old g stays in `gain` until the last row.
    """
    (fresh, z), (registers, memory, size, (theta, gain, covariance), patterns, table, totals, scalars) = arguments
    step, inv_f, perturbation, growth, weight, bound = scalars
    row, entries = i * LANES, pointer(covariance, i * (i + 1) // 2 * LANES)
    own = pointer(table, patterns[i] * _PATTERN)
    g, z_i = load(gain, row), load(own, _NEXT)
    theta_i = load(theta, row) + g * step
    store(theta, row, theta_i)
    _add(totals, _FIT, theta_i * z_i)
    _add(totals, _MEAN, theta_i * load(own, _NOW))
    _add(own, _WEIGHTS, weight)
    _add(own, _THETAS, weight * theta_i)

    pull = g * inv_f
    diagonal = _grown(load(entries, row) * JITTER - pull * g, growth)
    diagonal = where_less(diagonal, bound, diagonal + perturbation, diagonal)
    store(totals, _ROW, spread(0.0))
    shared = entries, gain, pull, growth, z_i, totals
    unrolled(_update_entry, i, (registers, shared))
    for j in range(UNROLLED, i):
        _update_entry(j, (memory, shared))
    store(entries, row, diagonal)
    store(fresh, row, load(totals, _ROW) + diagonal * z_i)
    store(z, row, z_i)
    if i + 1 == size:  # here and not in the caller, where the count would be no constant
        unrolled(_keep_gain, i + 1, (registers, gain, totals))
        for j in range(UNROLLED, i + 1):
            _keep_gain(j, (memory, gain, totals))


@inlined
def _update_entry(j: int, arguments: Any) -> None:
    (fresh, z), (entries, gain, pull, growth, z_i, totals) = arguments
    column = j * LANES
    value = _grown(load(entries, column) - pull * load(gain, column), growth)
    store(entries, column, value)
    prefetch(entries, column + _AHEAD)
    _add(fresh, column, value * z_i)
    _add(totals, _ROW, value * load(z, column))


@inlined
def _keep_gain(j: int, arguments: Any) -> None:
    (fresh, z), gain, totals = arguments
    store(gain, j * LANES, load(fresh, j * LANES))
    _add(totals, _SPREAD, load(fresh, j * LANES) * load(z, j * LANES))


@inlined
def _grown(value: Any, growth: Any) -> Any:
    return value if growth is None else value * growth


@inlined
def _forget(models: Any, place: int, size: int, state: Any, step: Any, bound: float, spare: Floats) -> tuple[Any, Any]:
    """The step and the factor on P that are left for the rows. Nearly always that is all: P grows by 1 / lambda.

    `models` is None where no filter forgets, and else has the inflation at `place`.
    """
    if models is None:
        return step, None
    d, largest = load(models, place), spread(0.0)
    for i in range(size):
        diagonal = load(state[2], i * (i + 3) // 2 * LANES)
        largest = where_less(largest, diagonal, diagonal, largest)
    if all_less(largest, bound):
        return step, d * d
    _forget_within_bound(size, state, step, d, bound, spare)
    return spread(0.0), spread(1.0)


@inlined
def _forget_within_bound(size: int, state: Any, step: Any, inflation: Any, bound: float, scale: Floats) -> None:
    """Moves theta, then P = D P D and g = D g. D is 1 / sqrt(lambda), or 1 where P's diagonal has reached the bound."""
    theta, gain, covariance = state
    entry = 0
    for row in range(0, size * LANES, LANES):
        d, g = where_less(load(covariance, entry + row), bound, inflation, 1.0), load(gain, row)
        store(scale, row, d)
        _add(theta, row, g * step)
        store(gain, row, d * g)
        for j in range(0, row + LANES, LANES):
            store(covariance, entry + j, load(covariance, entry + j) * (d * load(scale, j)))
        entry += row + LANES


@inlined
def _look_up(regressor: NDArray[np.uint8], regressors: Floats) -> Floats:
    table = _aligned_zeros(len(regressor) * _PATTERN)
    for p in range(len(regressor)):
        for lane in range(LANES):
            r, at = regressor[p, lane], p * _PATTERN + lane
            if r != NO_REGRESSOR:
                table[at + _NEXT], table[at + _NOW] = regressors[NEXT_PAIR, r], regressors[NOW, r]
    return table


@inlined
def _add_by_regressor(regressor: NDArray[np.uint8], table: Floats, sums: Floats) -> None:
    for p in range(len(regressor)):
        for lane in range(LANES):
            r, at = regressor[p, lane], p * _PATTERN + lane
            if r != NO_REGRESSOR:
                sums[r] += table[at + _WEIGHTS]
                sums[len(sums) // 2 + r] += table[at + _THETAS]


@inlined
def _aligned_zeros(size: int) -> Floats:
    padded = np.zeros(size + LANES)
    return padded[-(np.int64(padded.ctypes.data) // 8) % LANES :]


@inlined
def _add(array: Any, position: int, value: Any) -> None:
    store(array, position, load(array, position) + value)
