"""Mixture reduction: components that are nearly the same become one.

Components fall into cells by their log standard deviation, mean, tail and skew. A cell's components merge into one with
their weight, mean and variance, so a wide component, which makes the tails, is never lost among narrow ones. The bound
on the error is in docs/methods/densities.md.
"""

import math

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels.cpu.elementary import exp, log
from tickcast.engine.kernels.cpu.runtime.jit import inlined, kernel, summing_kernel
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
_NO_GROUPS = np.empty(0, np.int64)
_NO_WEIGHT = 1e-200  # products with anything smaller could underflow
_STRETCH = 512
SLOTS = 4 * MAX_REDUCED
SUMS = 6  # weight, and weight times: offset from the centre, its square, variance, variance times tail, skew


def workspace(max_components: int) -> tuple[Ints, Ints, Floats]:
    """Scratch space for `reduce` on up to `max_components` components."""
    return np.empty(max_components, np.int64), np.empty(SLOTS, np.int64), np.empty((SLOTS, SUMS))


def reduce(components: Floats, groups: Ints | None, work: tuple[Ints, Ints, Floats]) -> tuple[Floats, Ints]:
    """Reduces `components` (5, n) to host arrays: components (5, k), and each one's group (k,), in rising order.

    Components of different `groups` (n,) stay apart; None is one group. A component with no weight or a negative group
    is left out, and may hold any finite numbers. Weights are added up, not normalised.
    """
    return _reduce(components, _NO_GROUPS if groups is None else groups, *work)


@summing_kernel
def _reference(components: Floats) -> tuple[float, float, float]:
    """Total weight, and the average mean and sd. Cells are laid out from these, so units do not matter."""
    weight, mean, sd = 0.0, 0.0, 0.0
    for i in range(components.shape[1]):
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
    light_below = LIGHT_WEIGHT * total / components.shape[1]
    per_scale, fineness = 1.0 / scale, 1.0 / coarseness
    log_sds, log_tails = np.empty(_STRETCH), np.empty(_STRETCH)
    for first in range(0, components.shape[1], _STRETCH):
        own = slice(first, first + _STRETCH)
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


@kernel
def _gather(components: Floats, groups: Ints, keys: Ints, centre: float, slots: Ints, sums: Floats, used: Ints) -> int:
    """Adds each component to its cell in a hash table. Returns the number of cells, or -1 if there are too many."""
    slots[:] = -1
    count = 0
    for i in range(components.shape[1]):
        weight, group = components[WEIGHT, i], groups[i] if groups.size else 0
        if not weight > _NO_WEIGHT or group < 0:
            continue
        key = keys[i] | (group << GROUP_SHIFT)
        slot = ((key * 0x2545F4914F6CDD1D) >> 52) & (SLOTS - 1)
        while slots[slot] != key and slots[slot] >= 0:
            slot = (slot + 1) & (SLOTS - 1)
        if slots[slot] < 0:
            if count == MAX_REDUCED:
                return -1
            slots[slot], used[count] = key, slot
            count += 1
            for column in range(SUMS):
                sums[slot, column] = 0.0
        offset, variance = components[MEAN, i] - centre, components[SD, i] * components[SD, i]
        sums[slot, 0] += weight
        sums[slot, 1] += weight * offset
        sums[slot, 2] += weight * offset * offset
        sums[slot, 3] += weight * variance
        sums[slot, 4] += weight * variance * components[TAIL, i]
        sums[slot, 5] += weight * components[SKEW, i]
    return count


@kernel
def _reduce(components: Floats, groups: Ints, keys: Ints, slots: Ints, sums: Floats) -> tuple[Floats, Ints]:
    total, centre, scale = _reference(components)
    used = np.empty(MAX_REDUCED, np.int64)
    count, coarseness = -1, 1.0
    while count < 0:
        _fill_keys(components, total, centre, scale, coarseness, keys)
        count = _gather(components, groups, keys, centre, slots, sums, used)
        coarseness *= 2.0
    merged, merged_groups = np.empty((COMPONENT_ROWS, count)), np.empty(count, np.int64)
    for cell in range(count):
        keys[cell] = slots[used[cell]]
    for slot in used[:count]:
        k = 0
        for cell in range(count):  # its place by key: counting vectorises, and beats a sort on so few
            k += keys[cell] < slots[slot]
        weight = sums[slot, 0]
        offset = sums[slot, 1] / weight
        variance = sums[slot, 3] / weight + max(sums[slot, 2] / weight - offset * offset, 0.0)
        merged[WEIGHT, k] = weight
        merged[MEAN, k] = centre + offset
        merged[SD, k] = math.sqrt(variance)
        merged[TAIL, k] = sums[slot, 4] / sums[slot, 3]
        merged[SKEW, k] = sums[slot, 5] / weight
        merged_groups[k] = slots[slot] >> GROUP_SHIFT
    return merged, merged_groups
