"""Rearranges a bank's state from checkpoint format 1.

There, model m had place m, and a block had a row for each regressor that any of its models used.
"""

from collections.abc import Iterator

import numpy as np

from tickcast.engine.base.arrays import Ints
from tickcast.engine.base.stateful import State
from tickcast.engine.experts.dma.model_space import ModelSpace, bits, starts
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.layouts.dma import NO_REGRESSOR

_CHUNK_SIZE = 1024  # blocks; it bounds the memory that the indices take


def from_format_1(state: State, space: ModelSpace) -> State:
    """Every number that a model uses is carried over as it is. Rows to spare get zeros."""
    subsets = np.bitwise_or.reduce((np.arange(space.padded) % space.count // space.points).reshape(-1, LANES), axis=1)
    had = np.hstack([np.ones((len(subsets), space.fixed), bool), bits(subsets, space.optional)])
    old_row, (old_row_start, old_triangle_start) = had.cumsum(axis=1) - 1, starts(had.sum(axis=1))

    row_start, triangle_start, pattern, regressor, numbers = space.host
    moved = {name: state[name].take(numbers, axis=-1) for name in ("models", "issued")}
    theta, gain, covariance = (np.zeros((size, LANES)) for size in (space.rows, space.rows, space.entries))
    for blocks, size in _runs(np.diff(row_start)):
        # The axes are the block, its row or entry, and the lane.
        old_block, lane = np.divmod(numbers.reshape(-1, 1, LANES)[blocks], LANES)
        rows, (i, j) = row_start[blocks, None] + np.arange(size), np.tril_indices(size)
        used = regressor[pattern[rows]] != NO_REGRESSOR
        was = old_row[old_block, regressor[pattern[rows]] * used]
        for new, name in ((theta, "theta"), (gain, "gain")):
            new[rows] = np.where(used, state[name][(old_row_start[old_block] + was) * LANES + lane], 0.0)
        entry = old_triangle_start[old_block] + was[:, i] * (was[:, i] + 1) // 2 + was[:, j]
        values = state["covariance"].take(entry * LANES + lane, mode="clip")
        covariance[triangle_start[blocks, None] + np.arange(len(i))] = np.where(used[:, i] & used[:, j], values, 0.0)
    return state | moved | {"theta": theta.ravel(), "gain": gain.ravel(), "covariance": covariance.ravel()}


def _runs(sizes: Ints) -> Iterator[tuple[Ints, int]]:
    """Some blocks of one size at a time, with that size."""
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        for first in range(0, len(alike), _CHUNK_SIZE):
            yield alike[first : first + _CHUNK_SIZE], size
