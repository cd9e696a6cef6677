"""Arranges a bank's models in the blocks that `layouts.dma` describes."""

import numpy as np
from numpy.typing import NDArray

from tickcast.engine.base.arrays import Ints
from tickcast.engine.base.device import Device
from tickcast.engine.experts.dma.settings import DmaSettings
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.layouts.dma import NO_REGRESSOR, Blocks

# The models of a block differ only in this many optional regressors, the first ones. Fewer would leave more rows to
# spare, and more would make more patterns. Checkpoints hold the arrangement, so a change needs a migration.
_MIXED = 7


class ModelSpace:
    """Model m has grid point m % G, and the optional regressors whose bits are set in m // G.

    `numbers` (padded,) is the model at each place, and `host` holds `blocks` as NumPy arrays.
    """

    def __init__(self, settings: DmaSettings, device: Device) -> None:
        self.count = settings.model_count
        self.points, self.fixed, self.optional = len(settings.grid), 1 + len(settings.fixed), len(settings.optional)
        mixed = min(self.optional, _MIXED)
        # A group is the models that agree on the other regressors. All groups are cut into blocks alike.
        group: Ints = np.arange(self.points << mixed)
        group = group[np.bitwise_count(group // self.points).argsort(kind="stable")]
        group = np.pad(group, (0, -len(group) % LANES), mode="edge").reshape(-1, LANES)
        regressor, patterns = self._patterns(group, mixed)
        numbers = np.add.outer(np.arange(0, self.count, self.points << mixed), group).reshape(-1, LANES)

        # In order of size, so that the processor foresees where a block ends. The padding stays last.
        sizes = np.count_nonzero(patterns >= 0, axis=1)
        order = sizes.argsort(kind="stable")
        sizes, patterns = sizes[order], patterns[order]
        self.numbers = numbers[order].ravel().astype(np.int32)
        self.padded = len(self.numbers)
        row_start, triangle_start = starts(sizes)
        self.rows, self.entries = int(row_start[-1]), int(triangle_start[-1])
        self.host = Blocks(row_start, triangle_start, patterns[patterns >= 0], regressor, self.numbers)
        self.blocks = Blocks(*map(device.upload, self.host))

    def _patterns(self, group: Ints, mixed: int) -> tuple[NDArray[np.uint8], NDArray[np.int32]]:
        """Each pattern's regressors (patterns, LANES), and each block's patterns (blocks, regressors), with gaps of -1.

        Pattern r has regressor r in every lane. Those of the mixed regressors follow.
        """
        count = self.fixed + self.optional
        chosen = bits(group // self.points, mixed)
        rows = np.sort(np.where(chosen, self.fixed + np.arange(mixed), NO_REGRESSOR)).transpose(0, 2, 1)
        used = (rows != NO_REGRESSOR).any(axis=2)
        distinct, which = np.unique(rows[used], axis=0, return_inverse=True)
        others = bits(np.arange(1 << (self.optional - mixed)), self.optional - mixed)

        patterns = np.full((len(others), len(group), count), -1, np.int32)
        patterns[..., : self.fixed] = np.arange(self.fixed)
        patterns[..., self.fixed : self.fixed + mixed][:, used] = count + which.ravel()
        patterns[..., self.fixed + mixed :] = np.where(others, np.arange(self.fixed + mixed, count), -1)[:, None]
        regressor = np.vstack([np.arange(count).repeat(LANES).reshape(count, LANES), distinct])
        return regressor.astype(np.uint8), patterns.reshape(-1, count)


def bits(numbers: Ints, count: int) -> NDArray[np.bool_]:
    """The lowest `count` bits of each number, along a new last axis."""
    return (numbers[..., None] >> np.arange(count) & 1).astype(bool)


def starts(sizes: Ints) -> tuple[Ints, Ints]:
    """Where each block's rows, and its entries of P, begin and the last one's end: (blocks + 1,) each."""
    return np.append(0, sizes.cumsum()), np.append(0, (sizes * (sizes + 1) // 2).cumsum())
