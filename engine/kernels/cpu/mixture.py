"""Mixture reduction: components that are nearly the same become one.

Components fall into cells by their log standard deviation, mean, tail and skew. A cell's components merge into one with
their weight, mean and variance, so a wide component, which makes the tails, is never lost among narrow ones. The bound
on the error is in docs/methods/densities.md.
"""

import math
from typing import Any

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels.cpu.elementary import exp, log
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel, pasted, summing_kernel
from tickcast.engine.kernels.cpu.runtime.threads import board_for, share
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, MEAN, SD, SKEW, TAIL, WEIGHT

MAX_REDUCED = 1024  # if more cells than this are in use, all cells double in width
SD_CELL = 0.06  # in log sd
MEAN_CELL = 0.125  # in units of the peak's width
TAIL_CELL = 0.08  # in log(dof / (dof - 2))
SKEW_CELL = 0.032
LIGHT_WEIGHT = 1e-6  # components that together weigh less than this share cells LIGHT_CELLS times as wide
LIGHT_CELLS = 16.0

# A cell's key holds, from the top: its group, whether it is light, and its place along each of these.
TAIL_BITS, SKEW_BITS, SD_BITS, MEAN_BITS = 10, 6, 13, 26
GROUP_SHIFT = 1 + TAIL_BITS + SKEW_BITS + SD_BITS + MEAN_BITS
_NO_WEIGHT = 1e-200  # products with anything smaller could underflow
_STRETCH = 512
_SLOTS = 4 * MAX_REDUCED
SUMS = 6  # weight, and weight times: offset from the centre, its square, variance, variance times tail, skew
_GROUP = COMPONENT_ROWS  # a staged cell holds its component, and then its group
_PIECE, _MAX_PIECES = 8192, 64  # components; on fewer, a second thread saves too little
_NONE, _NO_SOURCES = np.empty(0, np.int64), np.empty((0, 0), np.int64)


def reduce_rows(
    components: Floats,
    counts: Ints | None = None,
    groups: Ints | None = None,
    keep: int = 0,
    sources: Ints | None = None,
) -> tuple[Floats, Ints, Ints]:
    """Reduces each mixture of `components` (rows, 5, n) by itself. All arrays are on the device, and nothing waits.

    A row has its first `counts` (rows,) components, or all n. Components of different `groups` (n,) stay apart;
    None is one group. A component with no weight or a negative group is left out, and may hold any finite numbers.
    Weights are added up, not normalised. With no groups, a row whose count is at most `keep` is copied as it is. So
    is one, of at most MAX_REDUCED, that all came from one source, if `sources` (rows, m) counts what each gave.

    Returns the components (rows, 5, width), their groups (rows, width), which rise, and their counts (rows,). Past its
    count a row has standard Normals with no weight. The width is at least 1, and otherwise the device's choice.
    """
    pieces = min(len(components), components.size // (COMPONENT_ROWS * _PIECE) + 1, _MAX_PIECES)
    arrays = components, _NONE if counts is None else counts, _NONE if groups is None else groups
    return _reduce_rows(board_for(pieces), pieces, *arrays, keep, _NO_SOURCES if sources is None else sources)


@kernel
def normalise(components: Floats, counts: Ints, totals: Floats) -> None:
    """Makes each row's weights add up to one. `totals` (rows, 1) gets their sum before, or NaN if there are none."""
    for row in range(counts.size):
        total = 0.0
        for i in range(counts[row]):
            total += components[row, WEIGHT, i]
        for i in range(counts[row]):
            components[row, WEIGHT, i] /= total
        totals[row, 0] = total if counts[row] else math.nan


@summing_kernel
def _reference(components: Floats, n: int) -> tuple[float, float, float]:
    """Total weight, and the average mean and sd. Cells are laid out from these, so units do not matter."""
    weight, mean, sd = 0.0, 0.0, 0.0
    for i in range(n):
        weight += components[WEIGHT, i]
        mean += components[WEIGHT, i] * components[MEAN, i]
        sd += components[WEIGHT, i] * components[SD, i]
    return weight, mean / weight, sd / weight


@inlined
def _cell(position: float, bits: int) -> int:
    """The nearest whole number, offset and clipped to fit `bits` bits."""
    half = float(1 << (bits - 1))
    return int(np.int32(min(max(np.floor(position + 0.5), -half), half - 1.0) + half))


@kernel
def _fill_keys(components: Floats, total: float, centre: float, scale: float, coarseness: float, keys: Ints) -> None:
    """The logs have loops of their own, since one long chain of steps would leave the processor idle."""
    light_below = LIGHT_WEIGHT * total / keys.size
    per_scale, fineness = 1.0 / scale, 1.0 / coarseness
    log_sds, log_tails = np.empty(_STRETCH), np.empty(_STRETCH)
    for first in range(0, keys.size, _STRETCH):
        own = slice(first, min(first + _STRETCH, keys.size))
        weight, mean, sd, skew = (
            components[WEIGHT, own],
            components[MEAN, own],
            components[SD, own],
            components[SKEW, own],
        )
        _fill_log_tails(components[TAIL, own], log_tails)
        for i in range(sd.size):
            log_sds[i] = log(sd[i] * per_scale)
        own_keys = keys[own]
        for i in range(sd.size):
            light = weight[i] < light_below
            width = coarseness * LIGHT_CELLS if light else coarseness
            per_width = fineness * (1.0 / LIGHT_CELLS) if light else fineness
            sd_cell = np.floor(log_sds[i] * per_width * (1.0 / SD_CELL) + 0.5)
            tail_cell = np.ceil(log_tails[i] * per_width * (-1.0 / TAIL_CELL))  # cell 0 is the Normal's alone
            per_peak = exp((0.5 * tail_cell * TAIL_CELL - sd_cell * SD_CELL) * width) * per_scale
            mean_cell = _cell((mean[i] - centre) * per_peak * per_width * (1.0 / MEAN_CELL), MEAN_BITS)
            key = int(light) << TAIL_BITS | _cell(tail_cell, TAIL_BITS)
            key = key << SKEW_BITS | _cell(skew[i] * per_width * (1.0 / SKEW_CELL), SKEW_BITS)
            own_keys[i] = (key << SD_BITS | _cell(sd_cell, SD_BITS)) << MEAN_BITS | mean_cell


@inlined
def _fill_log_tails(tail: Floats, logs: Floats) -> None:
    """A DMA bank's components all have the same tail."""
    others = 0
    for i in range(tail.size):
        others += tail[i] != tail[0]
    if others:
        for i in range(tail.size):
            logs[i] = log(1.0 - 2.0 * tail[i])
    else:
        logs[: tail.size] = log(1.0 - 2.0 * tail[0])


@pasted
def _gather(components: Floats, groups: Ints, keys: Ints, centre: float, slots: Any, cells: Ints, sums: Floats) -> int:
    """Adds each component to its cell, by a hash table. Returns the number of cells, or -1 if there are too many.

    A slot holds its cell's number plus one, and `cells` the keys.
    """
    for slot in range(_SLOTS):
        slots[slot] = 0
    count = 0
    for i in range(keys.size):
        weight, group = components[WEIGHT, i], groups[i] if groups.size else 0
        if not weight > _NO_WEIGHT or group < 0:
            continue
        key = keys[i] | (group << GROUP_SHIFT)
        slot = ((key * 0x2545F4914F6CDD1D) >> 52) & (_SLOTS - 1)
        while slots[slot] and cells[slots[slot]] != key:
            slot = (slot + 1) & (_SLOTS - 1)
        if not slots[slot]:
            if count == MAX_REDUCED:
                return -1
            count += 1
            slots[slot], cells[count] = count, key
            for column in range(SUMS):
                sums[count, column] = 0.0
        cell, offset, variance = slots[slot], components[MEAN, i] - centre, components[SD, i] * components[SD, i]
        sums[cell, 0] += weight
        sums[cell, 1] += weight * offset
        sums[cell, 2] += weight * offset * offset
        sums[cell, 3] += weight * variance
        sums[cell, 4] += weight * variance * components[TAIL, i]
        sums[cell, 5] += weight * components[SKEW, i]
    return count


@pasted
def _merge(count: int, cells: Ints, sums: Floats, centre: float, staged: Floats) -> None:
    for cell in range(1, count + 1):
        k = 0
        for other in range(count):  # its place by key: counting vectorises, and beats a sort on so few
            k += cells[other + 1] < cells[cell]
        weight = sums[cell, 0]
        offset = sums[cell, 1] / weight
        staged[k, WEIGHT] = weight
        staged[k, MEAN] = centre + offset
        staged[k, SD] = math.sqrt(sums[cell, 3] / weight + max(sums[cell, 2] / weight - offset * offset, 0.0))
        staged[k, TAIL] = sums[cell, 4] / sums[cell, 3]
        staged[k, SKEW] = sums[cell, 5] / weight
        staged[k, _GROUP] = cells[cell] >> GROUP_SHIFT


@inlined
def _reduce_piece(piece: int, arguments: Any) -> None:
    pieces, components, counts, groups, keep, sources, staged, found = arguments
    rows, _, width = components.shape
    keys, slots = np.empty(width, np.int64), np.empty(_SLOTS, np.uint16)
    cells, sums = np.empty(staged.shape[1] + 1, np.int64), np.empty((staged.shape[1] + 1, SUMS))
    for row in range(piece * rows // pieces, (piece + 1) * rows // pieces):
        own, n = components[row], counts[row] if counts.size else width
        copied = n <= keep
        for source in range(sources.shape[1]):
            copied |= sources[row, source] == n and n <= MAX_REDUCED
        if copied:
            found[row] = n
            for i in range(n):
                for column in range(_GROUP + 1):
                    staged[row, i, column] = own[column, i] if column < _GROUP else 0.0
            continue
        total, centre, scale = _reference(own, n)
        count, coarseness = -1 if total > 0.0 else 0, 1.0
        while count < 0:
            _fill_keys(own, total, centre, scale, coarseness, keys[:n])
            count = _gather(own, groups, keys[:n], centre, slots, cells, sums)
            coarseness *= 2.0
        _merge(count, cells, sums, centre, staged[row])
        found[row] = count


@kernel
def _reduce_rows(
    board: Ints, pieces: int, components: Floats, counts: Ints, groups: Ints, keep: int, sources: Ints
) -> tuple[Floats, Ints, Ints]:
    rows = len(components)
    staged, found = np.empty((rows, min(components.shape[2], MAX_REDUCED), _GROUP + 1)), np.empty(rows, np.int64)
    share(board, _reduce_piece, pieces, (pieces, components, counts, groups, keep, sources, staged, found))
    width = 1
    for row in range(rows):
        width = max(width, found[row])
    merged, merged_groups = np.empty((rows, COMPONENT_ROWS, width)), np.empty((rows, width), np.int64)
    for row in range(rows):
        for k in range(width):
            for column in range(COMPONENT_ROWS):
                merged[row, column, k] = staged[row, k, column] if k < found[row] else 1.0 * (column == SD)
            merged_groups[row, k] = staged[row, k, _GROUP] if k < found[row] else -1
    return merged, merged_groups, found
